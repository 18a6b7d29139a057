"""Backtests: forecasts from past origins, scored against what then happened."""

from torch_qfavar.evaluation.loading import load_backtest
from torch_qfavar.evaluation.run import backtest

__all__ = ["backtest", "load_backtest"]
