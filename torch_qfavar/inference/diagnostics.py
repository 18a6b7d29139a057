"""The draws in ArviZ, and its rank-normalised R-hat and effective sample sizes."""

import warnings
from collections.abc import Sequence
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from torch_qfavar.errors import InputError
from torch_qfavar.inference.posterior import Posterior, dimensions, posterior_labels

if TYPE_CHECKING:
    import xarray as xr

Draws = Float[np.ndarray, "chain draw value"]

MIN_DRAWS = 8


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # it announces its next version
        import arviz
    return arviz


def as_dataset(posterior: Posterior) -> "xr.Dataset":
    """The factors, in their indicators' units, and each parameter that the model has."""
    import xarray as xr

    sample, axes = posterior.sample, dimensions(posterior)
    arrays = {
        name: (axes[name], values.numpy())
        for name, values in posterior.named().items()
        if name != "states" and values[:, :1].any()
    }
    if posterior.specification.has_factors:
        factors = posterior.factors.numpy() * sample.factor_spread[:, None]
        factors[..., sample.equation.located] += sample.factor_center[:, None]
        arrays = {"factor": ((*axes["states"][:3], *axes["loading"][2:4]), factors), **arrays}
    labels, used = posterior_labels(posterior), {d for dims, _ in arrays.values() for d in dims}
    return xr.Dataset(arrays, {name: list(labels[name]) for name in labels if name in used})


def table(posterior: Posterior, parameters: Sequence[str] | None) -> pd.DataFrame:
    """A row for each value that is not fixed."""
    if posterior.shape[1] < MIN_DRAWS:
        raise InputError(f"Diagnostics need at least {MIN_DRAWS} draws per chain. Use fit.extend.")
    dataset = as_dataset(posterior)
    if parameters is None:
        parameters = [str(name) for name in dataset if "indicator" in dataset[name].dims]
    if unknown := [name for name in parameters if name not in dataset] or not parameters:
        raise InputError(f"parameters must be some of {list(dataset)}, not {unknown!r}.")
    frame = pd.concat([_rows(name, dataset[name], posterior) for name in parameters])
    figures = ["r_hat", "ess_bulk", "ess_tail"]
    return frame[[*frame.columns.drop(figures), *figures]].reset_index(drop=True)


def _rows(name: str, array: "xr.DataArray", posterior: Posterior) -> pd.DataFrame:
    axes = {str(dim): array[dim].to_numpy() for dim in array.dims[2:]}
    if "date" in axes:
        axes["date"] = posterior.sample.panel.dates
    rows = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    draws = array.to_numpy().reshape(*array.shape[:2], -1)
    kept = varies(draws)
    if "country" in axes:
        kept &= _present(posterior, array).ravel()
    rows.insert(0, "parameter", name)
    draws = draws[..., kept]
    return rows[kept].assign(
        r_hat=r_hat(draws),
        ess_bulk=effective_size(draws, "bulk"),
        ess_tail=effective_size(draws, "tail"),
    )


def _present(posterior: Posterior, array: "xr.DataArray") -> np.ndarray:
    shape = [size if dim in ("indicator", "country") else 1 for dim, size in array.sizes.items()]
    return np.broadcast_to(posterior.sample.panel.present.reshape(shape[2:]), array.shape[2:])


def varies(draws: Draws) -> np.ndarray:
    """False for what the normalisation fixes, up to rounding."""
    return np.ptp(draws, axis=(0, 1)) > 1e3 * np.finfo(draws.dtype).eps * np.abs(draws[0, 0])


def r_hat(draws: Draws) -> np.ndarray:
    """A lone chain's halves stand in for two chains."""
    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = np.stack([draws[0, :half], draws[0, -half:]])
    return np.nan_to_num(_by_value(import_arviz().rhat, draws, "rank"), nan=np.inf, posinf=np.inf)


def effective_size(draws: Draws, method: str = "bulk") -> np.ndarray:
    # ArviZ's versions have different tails by default.
    tails = {"prob": (0.05, 0.95)} if method == "tail" else {}
    return _by_value(partial(import_arviz().ess, **tails), draws, method)


def _by_value(statistic: Any, draws: Draws, method: str) -> np.ndarray:
    import xarray as xr

    if not draws.size:
        return np.empty(0)
    values = np.moveaxis(np.ascontiguousarray(np.moveaxis(draws, -1, 0), np.float64), 0, -1)
    with np.errstate(all="ignore"):
        result = statistic(xr.Dataset({"x": (("chain", "draw", "value"), values)}), method=method)
    return result["x"].to_numpy()
