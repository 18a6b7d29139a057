"""The models that users choose from. Each holds a specification and no data."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd
import torch

from torch_qfavar import checks, storage
from torch_qfavar.data.neighbours import Neighbours
from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError
from torch_qfavar.fit import Fit, stopping
from torch_qfavar.fit.convergence import checked
from torch_qfavar.inference import cost, devices, estimate
from torch_qfavar.inference.gibbs.run import Checkpoints
from torch_qfavar.inference.settings import Settings
from torch_qfavar.model.priors import Priors
from torch_qfavar.model.specification import (
    Auto,
    ForecastMethod,
    Normalization,
    OwnLag,
    Specification,
    VarPrior,
)

_DEFAULT = Specification()
_CHECKPOINT_SECONDS = 60.0


class Model:
    """What all models share. Their options are attributes, which can be read and set."""

    specification: Specification

    def __getattr__(self, name: str) -> Any:
        if name in Specification.__dataclass_fields__:
            return getattr(self.specification, name)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("family", "constants"):
            raise InputError(f"A model's {name} cannot be set. Make a new model.")
        if name in Specification.__dataclass_fields__ or name == "exogenous":
            name, value = "specification", self._respecified({name: value})
        super().__setattr__(name, value)

    def _respecified(self, changes: dict[str, Any]) -> Specification:
        """As if the model had been made with these options too."""
        raise NotImplementedError

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(Specification)
            if field.name in ("quantiles", "lags") or self._departs(field.name)
        ]
        return f"{self.specification.family}({', '.join(shown)})"

    def _departs(self, name: str) -> bool:
        if name == "stochastic_volatility" and self.family == "QAR":
            return False  # it has no VAR
        return name not in ("family", "constants") and name in self.specification.departures()

    def fit(
        self,
        panel: Panel,
        method: Literal["gibbs", "vb", "svi"] = "gibbs",
        *,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
        chains: int | None = None,
        seed: int | None = None,
        device: str | torch.device = "auto",
        dtype: str | torch.dtype | None = None,
        state_sampler: Literal["auto", "precision", "blocks", "cyclic", "kalman"] = "auto",
        compile: bool = False,
        max_iterations: int | None = None,
        tolerance: float | None = None,
        checkpoint: str | PathLike[str] | None = None,
        checkpoint_every: float | None = None,
        progress: bool = True,
    ) -> Fit:
        """Estimate the model.

        Args:
            panel: The data. Missing values are allowed anywhere.
            method: "gibbs" samples the posterior. "vb" (two-step variational Bayes) and "svi"
                (stochastic variational inference in Pyro) approximate it.
            draws: Draws kept per chain: 500 for VB and SVI. Without this or `warmup`, Gibbs runs
                until it has converged, with 250 to 1,000 draws. With `warmup` alone it keeps 750.
            warmup: Gibbs sweeps discarded at the start: 400, or 1,000 if `draws` is given.
            thin: Gibbs sweeps per kept draw: 4.
            chains: 4 for Gibbs, else 1.
            seed: The same seed gives the same fit. By default one is drawn, and recorded.
            device: "auto" is the CPU or, for a job large enough to gain by it, CUDA.
            dtype: "float64" (the default, except on Apple's GPU) or "float32".
            state_sampler: How Gibbs draws the factors; all give the same distribution. "auto" is
                "blocks", an indicator at a time, for the adaptive model on a CPU. Otherwise it is
                "precision": banded Cholesky on a CPU and cyclic reduction on a GPU.
            compile: Compile the Gibbs sweep with `torch.compile`, and CUDA graphs on a GPU.
            max_iterations: The most iterations of each VB step (1,000), or of SVI.
            tolerance: VB and SVI stop once an iteration adds less than this to the ELBO, per
                observation.
            checkpoint: A file to which Gibbs saves its progress. If it exists, the run resumes
                from it, and gives the draws that it would have given without the break.
            checkpoint_every: Seconds between checkpoints: 60.
            progress: Show a progress bar.
        """
        file = None if checkpoint is None else _checkpoint_file(checkpoint, method)
        checkpoints = _checkpoints(file, checkpoint_every)
        saved = storage.load(file) if file and file.exists() else None
        stages = (
            stopping.first_run(saved) if (method, draws, warmup) == ("gibbs", None, None) else None
        )
        if saved and device in (None, "auto"):  # its random numbers are that device's
            device = saved.settings["device"]
        choice = devices.choose(device, self.specification, panel, method, chains)
        settings = Settings.resolve(
            method,
            saved.settings.get("seed") if saved and seed is None else seed,
            choice.device,
            dtype,
            **(stages or {"draws": draws, "warmup": warmup}),
            thin=thin,
            chains=chains,
            state_sampler=state_sampler,
            compile=compile,
            max_iterations=max_iterations,
            tolerance=tolerance,
        )
        if choice.reason and progress:
            print(f"Running on {choice.reason}", file=sys.stderr)
        job = (self.specification, panel, settings)
        if not saved and isinstance(panel, Panel):
            cost.warn_if_slow(*job)
        if saved and checkpoints:
            posterior = estimate.resume(saved, *job, progress=progress, checkpoints=checkpoints)
        else:
            posterior = estimate.estimate(*job, progress=progress, checkpoints=checkpoints)
        if stages:
            extend = partial(estimate.extend, progress=progress, checkpoints=checkpoints)
            posterior = stopping.until_converged(posterior, settings.draws, extend)
        if choice.reason:
            posterior.record["device_choice"] = choice.reason
        return Fit(checked(posterior))

    def pyro_model(
        self,
        panel: Panel,
        *,
        device: str | torch.device = "cpu",
        dtype: torch.dtype = torch.float64,
    ) -> Callable[..., Any]:
        """This model of the standardised panel as a Pyro model, for NUTS or a guide of your own."""
        from torch_qfavar.inference.svi.model import pyro_model

        device = devices.choose(device, self.specification, panel, "svi").device
        return pyro_model(self.specification, panel, device=device, dtype=dtype)


def _checkpoint_file(given: Any, method: str) -> Path:
    if method != "gibbs":
        raise InputError(f"checkpoint= is for method='gibbs', not {method!r}.")
    path = Path(given).expanduser() if isinstance(given, str | PathLike) else None
    if path is None or path.is_dir():
        raise InputError(f"checkpoint must name a file, such as 'run.nc', not {given!r}.")
    if not path.parent.is_dir():
        raise InputError(f"The folder of checkpoint={str(path)!r} does not exist.")
    return path


def _checkpoints(path: Path | None, every: float | None) -> Checkpoints | None:
    if path is None:
        if every is not None:
            raise InputError("checkpoint_every needs checkpoint=, the file to write.")
        return None
    seconds = (
        _CHECKPOINT_SECONDS if every is None else checks.number_above("checkpoint_every", every)
    )
    return Checkpoints(lambda posterior: storage.save(posterior, path), seconds)


class _FactorModel(Model):
    _family: Literal["QFAVAR", "FAVAR", "QDFM"]

    def __init__(
        self,
        quantiles: Iterable[float] = _DEFAULT.quantiles,
        lags: int = _DEFAULT.lags,
        *,
        basis: int | None = None,
        own_lag: OwnLag = _DEFAULT.own_lag,
        moving_scale: bool | None = None,
        seasonal: Auto = None,
        tied_levels: Auto = None,
        drift: bool | None = None,
        copula: bool | None = None,
        state_volatility: bool | None = None,
        domestic: bool | None = None,
        skew: bool | None = None,
        neighbours: pd.DataFrame | str | PathLike[str] | None = None,
        global_loadings: bool = _DEFAULT.global_loadings,
        stochastic_volatility: bool = _DEFAULT.stochastic_volatility,
        shock_dof: float | None = _DEFAULT.shock_dof,
        stationary: bool = _DEFAULT.stationary,
        normalization: Normalization = _DEFAULT.normalization,
        var_prior: VarPrior = _DEFAULT.var_prior,
        forecast_method: ForecastMethod = _DEFAULT.forecast_method,
        priors: Priors | None = None,
    ):
        """
        Args:
            quantiles: The levels, strictly between 0 and 1.
            lags: The VAR's order.
            basis: The number of components, from 2 to 6, of which each indicator's factors are
                polynomial mixes: 4 is level, spread, skew and tails. The VAR holds only those, so
                a large `grid` costs little. By default each level has a factor of its own.
            own_lag: How a series' own past enters its equation. "adaptive" is an autoregression
                around a moving mean, shared by the indicator's countries. The others take the last
                value: less the countries' mean ("relative"), as it is ("level"), or not (None).
            moving_scale: Whether each series has an error scale that follows its recent errors.
                This and the next seven are on with own_lag="adaptive", and otherwise off.
            seasonal: Seasonal terms where a test finds them ("auto"), everywhere, or nowhere.
            tied_levels: Whether an indicator's factors move as one. "auto" ties those of an
                indicator with too few countries to tell its levels apart.
            drift: Whether forecasts allow for a shift in a persistent indicator's trend.
            domestic: Whether a series' location and scale follow its own country's indicators
                and the globals. See `Fit.links`.
            skew: Whether forecasts have crashes, in which an indicator's countries all move to the
                side of its longer tail, and a drift that leans that way.
            copula: Whether forecasts draw the countries' errors jointly.
            state_volatility: Whether each shock's log variance depends on last period's globals
                and indicators. Any own lag can take this, and the copula.
            neighbours: Trade or financial weights, as a frame or a file of countries by countries.
                A row receives from its columns, and is normalised. A series then also follows the
                same indicator in its neighbours.
            global_loadings: Whether series load on the globals directly. False is Γ = 0.
            stochastic_volatility: Whether the log variance of each VAR shock is a random walk.
            shock_dof: Degrees of freedom, above 2, of Student-t VAR shocks. None means normal.
            stationary: Whether to allow stable VARs only.
            normalization: "mean" makes each factor its countries' average quantile. "anchor" fixes
                one country's loading at 1.
            var_prior: Whether the horseshoe is on the VAR's "structural" or "reduced" form.
            forecast_method: What `forecast` does unless told otherwise.
            priors: See `Priors`.
        """
        self.specification = Specification(
            family=self._family,
            quantiles=checks.levels("quantiles", quantiles),
            lags=lags,
            basis=basis,
            own_lag=own_lag,
            moving_scale=moving_scale,
            seasonal=seasonal,
            tied_levels=tied_levels,
            drift=drift,
            domestic=domestic,
            skew=skew,
            neighbours=None if neighbours is None else Neighbours.of(neighbours),
            copula=copula,
            state_volatility=state_volatility,
            global_loadings=global_loadings,
            stochastic_volatility=stochastic_volatility,
            shock_dof=shock_dof,
            stationary=stationary,
            normalization=normalization,
            var_prior=var_prior,
            forecast_method=forecast_method,
            priors=_DEFAULT.priors if priors is None else priors,
        )

    def _respecified(self, changes: dict[str, Any]) -> Specification:
        if "exogenous" in changes:
            raise InputError(f"Only QAR has exogenous. A {self.family} has global_loadings.")
        options = self.specification.departures() | changes
        if options.get("priors") is None:
            options["priors"] = _DEFAULT.priors
        return Specification(**options)

    @classmethod
    def paper(
        cls, quantiles: Iterable[float] = (0.1, 0.5, 0.9), lags: int = 6, **options: Any
    ) -> Self:
        """Korobilis and Schröder's specification. Any option given overrides theirs."""
        preset: dict[str, Any] = {
            "own_lag": None,
            "stochastic_volatility": False,
            "shock_dof": None,
            "normalization": "anchor",
            "var_prior": "reduced",
            "forecast_method": "plugin",
            "priors": Priors(lag_decay=0, scale_rate=1),
        }
        return cls(quantiles, lags, **(preset | options))


class QFAVAR(_FactorModel):
    """The quantile factor-augmented VAR: a factor for each indicator and level, and the globals."""

    _family = "QFAVAR"


class FAVAR(_FactorModel):
    """Normal errors and one factor per indicator. `quantiles` are the levels that it reports."""

    _family = "FAVAR"


class QDFM(_FactorModel):
    """The quantile dynamic factor model: a QFAVAR that leaves out the panel's globals."""

    _family = "QDFM"


class QAR(Model):
    """A quantile autoregression for each series alone.

    With `exogenous=True` it is QAR-X: the globals enter too, and a VAR of the same order
    forecasts them. `options` are those of `QFAVAR` for that VAR: `stochastic_volatility`,
    `shock_dof`, `stationary` and `var_prior`.
    """

    def __init__(
        self,
        quantiles: Iterable[float] = _DEFAULT.quantiles,
        lags: int = 1,
        *,
        exogenous: bool = False,
        forecast_method: ForecastMethod = _DEFAULT.forecast_method,
        priors: Priors | None = None,
        **options: Any,
    ):
        exogenous = checks.flag("exogenous", exogenous)
        for name in options:
            if name not in ("stochastic_volatility", "shock_dof", "stationary", "var_prior"):
                raise InputError(f"QAR has no option {name!r}.")
            if not exogenous:
                raise InputError(f"{name} concerns the globals' VAR, so it needs exogenous=True.")
        self.specification = Specification(
            family="QAR-X" if exogenous else "QAR",
            quantiles=checks.levels("quantiles", quantiles),
            lags=lags,
            own_lag="level",
            forecast_method=forecast_method,
            priors=_DEFAULT.priors if priors is None else priors,
            **{"stochastic_volatility": exogenous and _DEFAULT.stochastic_volatility, **options},
        )

    @property
    def exogenous(self) -> bool:
        return bool(self.family == "QAR-X")

    def _respecified(self, changes: dict[str, Any]) -> Specification:
        names = (it for it in self.specification.departures() if self._departs(it))
        options = {it: getattr(self, it) for it in (*names, "lags", "exogenous") if it != "own_lag"}
        return QAR(**options | changes).specification
