"""Simple forecasters to compare a model with, and pools of forecasters."""

from torch_qfavar.rivals.direct import DirectQR
from torch_qfavar.rivals.garch import PanelGARCH
from torch_qfavar.rivals.historical import Historical
from torch_qfavar.rivals.pool import Pool

__all__ = ["DirectQR", "Historical", "PanelGARCH", "Pool"]
