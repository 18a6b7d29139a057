"""What every part of `Fit` builds on."""

from copy import deepcopy
from typing import Any

from numpy import ndarray

from torch_qfavar import checks
from torch_qfavar.data.panel import Panel
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.results import in_sample
from torch_qfavar.results.base import DEFAULT_BAND
from torch_qfavar.results.in_sample import Factors, Fitted


class FitBase:
    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        # Summarising the fitted quantiles is slow, and both `fitted` and `summary` need it.
        self._fitted_bands: dict[float, ndarray] = {}

    @property
    def panel(self) -> Panel:
        """The data that the model was fitted to."""
        return self._posterior.sample.whole

    @property
    def settings(self) -> dict[str, Any]:
        """How the estimator was run: its method, seed, chains, draws and so on."""
        return deepcopy(self._posterior.settings)

    def factors(self, band: float = DEFAULT_BAND) -> Factors:
        """Each indicator's quantile factors, in its average units. A FAVAR's is labelled 0.5.

        Args:
            band: The probability of the posterior band.
        """
        title = "Factors" if self._posterior.specification.gaussian else "Quantile factors"
        return Factors(
            title, in_sample.factors(self._posterior), self._posterior.sample.panel, band
        )

    def fitted(self, band: float = DEFAULT_BAND) -> Fitted:
        """Each series' conditional quantiles over the sample, in its own units.

        Args:
            band: The probability of the posterior band.
        """
        result = Fitted(
            "Fitted quantiles", in_sample.with_quarterly(self._posterior), self.panel, band
        )
        result._summaries = self._fitted_bands
        return result

    def _levels(self, quantiles: Any) -> tuple[float, ...]:
        own = self._posterior.specification.quantiles
        return checks.levels("quantiles", own if quantiles is None else quantiles)
