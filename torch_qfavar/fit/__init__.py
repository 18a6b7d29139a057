"""A fitted model. Each module of this package adds one group of methods to `Fit`."""

from os import PathLike

from torch_qfavar import storage
from torch_qfavar.errors import InputError
from torch_qfavar.fit.forecasting import Forecasting
from torch_qfavar.fit.sampling import Sampling
from torch_qfavar.fit.structural import Structural
from torch_qfavar.fit.summary import Summarising
from torch_qfavar.fit.vulnerabilities import Vulnerabilities

__all__ = ["Fit", "load"]


class Fit(Forecasting, Structural, Vulnerabilities, Summarising, Sampling):
    """A model's posterior, with its data. It comes from a model's ``fit``, or from `load`."""

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole fit to a netCDF file. If this is interrupted, an old file stays whole."""
        storage.save(self._posterior, path)


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote."""
    posterior = storage.load(path)
    if not posterior.shape[1]:
        raise InputError(
            f"{path} is a checkpoint from warm-up, and has no draws yet. Repeat the call to fit "
            "that wrote it, and the run resumes."
        )
    return Fit(posterior)
