"""A program written against release 1, which uses every public name. Never adapt it to a change.

Each part runs in an empty folder, and yields what it gets under a label.
"""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import pyro
import pytest
import torch
from matplotlib.figure import Figure

import torch_qfavar as qf
from tests.release import panels, records
from tests.release.surface import Members, Ordered, Signature

QUICK = {"method": "vb", "draws": 6, "max_iterations": 10, "seed": 0, "progress": False}
FACTOR_OPTIONS = {
    "quantiles": (0.2, 0.8),
    "lags": 2,
    "own_lag": "level",
    "global_loadings": False,
    "stochastic_volatility": False,
    "shock_dof": 5.0,
    "stationary": True,
    "normalization": "anchor",
    "var_prior": "reduced",
    "forecast_method": "plugin",
}


@cache
def quick_fit():
    return qf.QFAVAR(lags=1).fit(panels.ragged(), **QUICK)


def data():
    panel = qf.datasets.simulated(indicators=2, countries=3, periods=30, globals=1, seed=1)
    yield "simulated", Signature(qf.datasets.simulated)
    yield "panel", panel
    yield "panel.dates", panel.dates
    yield "panel's labels", [panel.indicators, panel.countries, panel.globals]
    yield "panel's details", [panel.simulated, panel.periods_per_year, panel.units["Growth"]]
    yield "panel's shapes", [panel.values.shape, panel.global_values.shape, panel.present.shape]
    yield "selected", panel.select(indicators=["Growth"], countries=["C2", "C1"]).to_frame()
    for name in ("level", "log", "diff", "log_diff", "yoy", "annualized"):
        positive = qf.Panel.from_frame(panel.to_frame() + 100)
        yield f"periods after {name}", len(positive.transform({"Growth": name}).dates)


def readers():
    wide = records.frame().filter(like=".")
    two_levels = wide.set_axis(wide.columns.str.split(".", expand=True), axis=1)
    long = wide.melt(var_name="series", ignore_index=False).reset_index(names="date")
    long[["indicator", "country"]] = long.pop("series").str.split(".", expand=True)
    yield "from two levels", qf.Panel.from_frame(two_levels).to_frame()
    yield "from long", qf.Panel.from_frame(long).to_frame()
    wide.to_csv("panel.tsv", sep="\t")
    wide.rename(index=str).to_excel("panel.xlsx")
    for path in (records.FOLDER / "panel.csv", Path("panel.tsv"), Path("panel.xlsx")):
        panel = qf.read_panel(path, name="Read")
        yield path.name, [panel.name, panel.indicators, panel.countries, panel.globals]
    download = records.FOLDER / "download.csv"
    yield "download", qf.read_series(download)
    yield "filtered download", qf.read_series(download, freq="Q", s_adj="SA", country="Greece")
    yield "read_panel", Signature(qf.read_panel)
    yield "read_series", Signature(qf.read_series)


def euro_area():
    panel = qf.datasets.euro_area(ip="mom")
    yield "euro_area", Signature(qf.datasets.euro_area)
    yield "labels", [panel.indicators, panel.countries, panel.globals, panel.simulated]


def models():
    priors = qf.Priors(lag_decay=1, volatility_rate=0.1)
    yield "Priors", Signature(qf.Priors)
    for name, family in {"QFAVAR": qf.QFAVAR, "FAVAR": qf.FAVAR, "QDFM": qf.QDFM}.items():
        model = family(**FACTOR_OPTIONS, priors=priors)
        yield name, Signature(family)
        yield f"{name} model", model
        yield f"{name}'s options", [getattr(model, option) for option in FACTOR_OPTIONS]
        yield f"{name}'s priors", [model.priors.lag_decay, model.priors.volatility_rate]
        paper = family.paper(lags=1, stationary=True)
        yield f"{name}.paper's options", [getattr(paper, option) for option in FACTOR_OPTIONS]
    var = {"stochastic_volatility": False, "shock_dof": 5, "stationary": True}
    model = qf.QAR((0.2, 0.8), 2, exogenous=True, var_prior="reduced", **var)
    yield "QAR", Signature(qf.QAR)
    yield "QAR model", model
    yield "QAR's options", [model.quantiles, model.lags, model.shock_dof, model.var_prior]


def estimators():
    short = {"warmup": 2, "thin": 1, "chains": 2, "checkpoint": "run.nc"}
    settings = {"gibbs": short, "vb": {"max_iterations": 3}, "svi": {"max_iterations": 2}}
    for method, given in settings.items():
        fit = qf.QFAVAR(lags=1).fit(panels.earlier(), method, draws=4, progress=False, **given)
        fit = fit.extend(1, progress=False).update(panels.whole(), progress=False, draws=8)
        fit.save(f"{method}.nc")
        fit = qf.load(f"{method}.nc")
        yield f"{method} fit", [isinstance(fit, qf.Fit), len(fit.panel.dates)]
        yield f"{method} converged", fit.converged in (True, False)
        yield f"{method} summary", "QFAVAR" in str(fit.summary())
        yield f"{method} settings", Members(fit.settings)
        yield f"{method} elbo", Ordered(fit.elbo)
        yield f"{method} diagnostics", fit.diagnostics("scale")
    yield "fit", fit
    yield "trace", fit.plot_trace("loading", indicator="Growth")
    yield "load", Signature(qf.load)


def arviz():
    makers = {"QFAVAR": qf.QFAVAR, "FAVAR": qf.FAVAR, "QDFM": qf.QDFM, "paper": qf.QFAVAR.paper}
    chosen = {name: make(lags=1) for name, make in makers.items()}
    for name, model in (chosen | {"QAR": qf.QAR(), "QAR-X": qf.QAR(exogenous=True)}).items():
        posterior = model.fit(panels.whole(), **QUICK).to_arviz().posterior
        yield name, Ordered(posterior.data_vars)
        for variable, values in posterior.data_vars.items():
            yield f"{name} {variable}", values


def in_sample():
    fit = quick_fit()
    yield "factors", fit.factors(band=0.9)
    yield "fitted", fit.fitted()
    yield "growth_at_risk", fit.growth_at_risk("Growth", horizon=2, paths=20)
    yield "commonality", fit.commonality()
    yield "commonality with a FAVAR", fit.commonality(qf.FAVAR(lags=1).fit(fit.panel, **QUICK))
    yield "on axes", fit.fitted().plot("Growth", "C1", ax=Figure().add_subplot())
    yield "on a figure", fit.factors().plot("Growth", figure=Figure())
    yield "first dimensions", fit.factors().draws.isel(chain=0, draw=0).dims
    yield "band", fit.factors().to_frame()[["lower", "value", "upper"]]


def forecasts():
    fit = quick_fit()
    forecast = fit.forecast(3, (0.05, 0.25, 0.5, 0.75, 0.95), paths=120, seed=1)
    yield "forecast", forecast
    yield "plugin", fit.forecast(3, method="plugin")
    yield "probability", forecast.probability(above={"Growth": 2, "Growth.C1": 3})
    yield "expected_shortfall", forecast.expected_shortfall("Growth", quantile=0.1)
    yield "joint_probability", forecast.joint_probability("Growth", quantile=0.1, at_least=2)
    yield "aggregate", forecast.aggregate({"C1": 3.9, "C2": 2.6}, name="Union")
    yield "nowcast", forecast.nowcast
    for method in ("paths", "kernel", "skew-t"):
        density = forecast.density("Growth", "C1", horizons=1, method=method)
        yield f"{method} density", density
    yield "skew-t parameters", density.parameters
    yield "skew-t at points", density.to_frame(points=[0.0, 1.0])


def scenarios():
    forms = [{"FCI": 1}, {"FCI": {"2025Q2": 1}}, {"FCI": {2: 1}}, {"FCI": [1, None, 2]}]
    for conditions in [*forms, {"Growth[0.9]": 3}, {("Growth", 0.9): 3}, {"Growth": 3}]:
        scenario = quick_fit().forecast(3, conditions=conditions, paths=30)
    yield "scenario", scenario
    yield "states", scenario.states
    yield "baseline", scenario.baseline


def structure():
    fit = quick_fit()
    for level in ("factor", "country"):
        responses = fit.irf(3, level, size={"FCI": 1.0}, cumulative=True)
        yield f"{level} irf", responses
        yield f"{level} spread", responses.spread(0.1, 0.9)
        yield f"{level} fevd", fit.fevd(3, level, "recursive", group=True)
        history = fit.historical_decomposition(level, group=True, start="2023Q1")
        yield f"{level} history", history
        yield f"{level} history's parts", Ordered(history.to_frame()["shock"].unique())
    yield "history's draws", int(history.draws_used) > 0
    through = fit.historical_decomposition("country", group=True, through_own_lag=True)
    yield "parts through own lag", Ordered(through.to_frame()["shock"].unique())
    ordered = fit.irf(2, order=["Inflation", "FCI"], shocks="all", date="2020Q1")
    yield "shocks", Members(ordered.to_frame()["shock"].unique())
    signed = fit.irf(2, signs={"supply": {"Growth[0.5]": "+", "FCI": "-"}}, tries=500, seed=0)
    yield "sign irf", [0 < float(signed.acceptance_rate) <= 1, int(signed.draws_used) > 0]


def connectedness():
    network = quick_fit().connectedness(horizon=3)
    yield "connectedness", network
    yield "matrix", network.matrix()
    yield "indices", network.indices()
    yield "total", 0 < float(network.total) <= 1
    graph = network.to_networkx(threshold=0.05)
    yield "graph", [graph.is_directed(), sorted(graph.nodes)]
    yield "an edge", Members(next(iter(graph.edges.values())))


def backtests():
    models = {"QFAVAR": qf.QFAVAR(lags=1), "QAR": qf.QAR()}
    with ThreadPoolExecutor(1) as executor:
        given = {"paths": 40, "store": "origins", "executor": executor, **QUICK}
        result = qf.backtest(models, panels.whole(), "2023Q2", 1, (1, 2), **given)
    yield "backtest", Signature(qf.backtest)
    yield "summary", result.summary()
    yield "pinball", result.pinball((0.1, 0.9), by=("model", "country"), scaled=False)
    for weight in ("uniform", "center", "tails", "left", "right"):
        yield f"{weight} crps", result.crps(weight)
    yield "coverage", result.coverage(0.8)
    yield "pit", result.pit(5)
    yield "cumulative_loss", result.cumulative_loss()
    yield "compare", result.compare("QFAVAR", "QAR")
    yield "joint_tails", result.joint_tails(0.1, at_least=2)
    part = result.select(indicators="Growth", countries="C1", horizons=1)
    yield "result", part
    yield "plot", part.plot(benchmark="QAR")
    yield "plot_pit", part.plot_pit()
    yield "plot_forecasts", part.plot_forecasts(model="QFAVAR")
    fit, tails = quick_fit(), {"Growth": "lower"}
    qf.write_report(fit, "out", horizon=2, tails=tails, previous=fit, backtest=result)
    yield "write_report", Signature(qf.write_report)
    yield "report", Path("out")


def pyro_models():
    constant = qf.QFAVAR.paper(lags=1, stationary=True)
    for name, chosen in {"default": qf.QFAVAR(lags=1), "paper": constant}.items():
        model = chosen.pyro_model(panels.ragged(), device="cpu", dtype=torch.float64)
        start = model.initial_values()
        trace = pyro.poutine.trace(pyro.condition(model, start)).get_trace()
        sites = [site for site, node in trace.nodes.items() if node["type"] == "sample"]
        yield f"{name} sites", Members(sites)
        yield f"{name} latent sites", Members(start)
        yield f"{name} parameters", Ordered(model.parameters(start))
        for key, values in model.parameters(start).items():
            yield f"{name} axes of {key}", values.ndim
    yield "parameters", Signature(model.parameters)
    yield "initial_values", Signature(model.initial_values)


def distributions():
    gig = qf.distributions.GeneralizedInverseGaussian(order=0.5, chi=torch.ones(2), psi=3.0)
    values = (gig.log_prob(gig.sample((4,))), gig.mean, gig.variance, gig.mode, gig.moment(-1))
    yield "GeneralizedInverseGaussian", Signature(qf.distributions.GeneralizedInverseGaussian)
    yield "its shapes", [value.shape for value in values]
    horseshoe = qf.distributions.Horseshoe(scale=0.1).expand([5]).to_event(1)
    yield "Horseshoe", Signature(qf.distributions.Horseshoe)
    yield "a horseshoe's shape", horseshoe.log_prob(horseshoe.rsample((3,))).shape


def errors():
    with pytest.raises(qf.InputError):
        qf.QFAVAR(quantiles=(0.5, 1.5))
    frame = records.frame()
    twins = qf.Panel.from_frame(frame.assign(**{"Growth.C2": frame["Growth.C1"]}))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        qf.QFAVAR(lags=1).fit(twins, **QUICK | {"max_iterations": 1})
    for kind in (qf.DataWarning, qf.ConvergenceWarning):
        yield kind.__name__, any(issubclass(warning.category, kind) for warning in caught)
    yield "InputError", issubclass(qf.InputError, ValueError)
    yield "NumericalError", issubclass(qf.NumericalError, RuntimeError)


PARTS = [
    data,
    readers,
    euro_area,
    models,
    estimators,
    arviz,
    in_sample,
    forecasts,
    scenarios,
    structure,
    connectedness,
    backtests,
    pyro_models,
    distributions,
    errors,
]
