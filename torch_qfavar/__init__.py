"""Quantile factor-augmented VARs for multi-country macroeconomic tail risk."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from torch_qfavar.errors import (
    ConvergenceWarning,
    DataWarning,
    FitWarning,
    InputError,
    NumericalError,
)

if TYPE_CHECKING:
    from torch_qfavar import datasets, distributions
    from torch_qfavar.data.downloads.direct import download
    from torch_qfavar.data.panel import Panel
    from torch_qfavar.data.reading.readers import read_panel, read_series
    from torch_qfavar.evaluation import backtest, load_backtest
    from torch_qfavar.fit import Fit, load
    from torch_qfavar.forecast.scenario.conditions import Between
    from torch_qfavar.forecast.scenario.files import read_scenarios
    from torch_qfavar.forecast.tilt.views import Probability, Quantile
    from torch_qfavar.model.basis.functions import grid
    from torch_qfavar.model.priors import Priors
    from torch_qfavar.models import FAVAR, QAR, QDFM, QFAVAR
    from torch_qfavar.report import write_report
    from torch_qfavar.rivals import DirectQR, Historical, PanelGARCH, Pool
    from torch_qfavar.vintages.reading import read_vintages

__version__ = version("torch-qfavar")

__all__ = [
    "FAVAR",
    "QAR",
    "QDFM",
    "QFAVAR",
    "Between",
    "ConvergenceWarning",
    "DataWarning",
    "DirectQR",
    "Fit",
    "FitWarning",
    "Historical",
    "InputError",
    "NumericalError",
    "Panel",
    "PanelGARCH",
    "Pool",
    "Priors",
    "Probability",
    "Quantile",
    "datasets",
    "backtest",
    "distributions",
    "download",
    "grid",
    "load",
    "load_backtest",
    "read_panel",
    "read_scenarios",
    "read_series",
    "read_vintages",
    "write_report",
]

# Names load on first use, so that reading data or asking for help does not import torch.
_HOMES = {
    **dict.fromkeys(("FAVAR", "QAR", "QDFM", "QFAVAR"), "models"),
    **dict.fromkeys(("DirectQR", "Historical", "PanelGARCH", "Pool"), "rivals"),
    **dict.fromkeys(("Probability", "Quantile"), "forecast.tilt.views"),
    "Between": "forecast.scenario.conditions",
    "Fit": "fit",
    "Panel": "data.panel",
    "Priors": "model.priors",
    "backtest": "evaluation",
    "download": "data.downloads.direct",
    "grid": "model.basis.functions",
    "load": "fit",
    "load_backtest": "evaluation",
    "read_panel": "data.reading.readers",
    "read_scenarios": "forecast.scenario.files",
    "read_series": "data.reading.readers",
    "read_vintages": "vintages.reading",
    "write_report": "report",
}
_SUBMODULES = ("datasets", "distributions")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
