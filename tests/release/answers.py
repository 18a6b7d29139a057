"""The fits that release 1 saved, and the questions that they answer without simulation."""

from functools import partial
from pathlib import Path

import torch_qfavar as qf
from tests.release import fingerprints, models, panels, pinned, records

STORAGE = Path(__file__).parents[1] / "storage" / "saved"
IN_STORAGE = ("v1_gibbs", "v1_vb")

_gibbs = partial(models.fit, method="gibbs", warmup=60)
RECIPES = {
    "svi": partial(models.fit, "QFAVAR", "svi"),
    "qar": partial(_gibbs, "QAR"),
    "qar_x": partial(_gibbs, "QAR-X"),
    "favar": partial(_gibbs, "FAVAR"),
    "qdfm": partial(models.fit, "QDFM", "vb"),
    "paper": partial(_gibbs, "paper"),
    "no_own_lag": partial(_gibbs, "no own lag", chains=4, draws=2),
    "no_global_loadings": partial(_gibbs, "no global loadings"),
    "ragged": partial(_gibbs, "QFAVAR", panel=panels.ragged),
}
SAVED = (*IN_STORAGE, *RECIPES)

# By the number of checkpoints written before the run was stopped.
CHECKPOINTS = {"checkpoint_in_warmup": 1, "checkpoint_between_draws": 2}
CHECKPOINTED_RUN = {"warmup": 2, "thin": 2, "draws": 4, "chains": 2, "seed": 7, "device": "cpu"}


def load(name, folder):
    return qf.load(STORAGE / f"{name}.nc" if name in IN_STORAGE else records.unpack(name, folder))


def checkpointed_run(**changes):
    return models.fit("QFAVAR", "gibbs", panels.ragged, **CHECKPOINTED_RUN | changes)


def of(name, fit):
    """Fingerprints of all that the fit can answer, by topic."""
    topics = [topic for topic in TOPICS if (name, topic) != ("qar", "structure")]
    return {topic: TOPICS[topic](name, fit) for topic in topics}


def contents(name, fit):
    panel = fit.panel
    found = fingerprints.of_fit(fit) | fingerprints.of_frame("panel", panel.to_frame())
    found["labels"] = [f"{panel.name}, {panel.dates[0]}, {dict(panel.units)}, {panel.simulated}"]
    found |= {f"settings: {key}": [repr(value)] for key, value in fit.settings.items()}
    found |= {f"elbo: {step}": fingerprints.of_array(trace) for step, trace in fit.elbo.items()}
    found |= fingerprints.of_result("fitted", fit.fitted(pinned.BAND))
    if _has_factors(name):
        found |= fingerprints.of_result("factors", fit.factors(pinned.BAND))
        found |= fingerprints.of_frame("commonality", fit.commonality(all_indicators=False))
    return found


def forecasts(name, fit):
    results = {"plugin": fit.forecast(**pinned.PLUGIN)}
    if name != "qar":
        conditions = {shock(name): [1.0, None, 0.5]}
        results["plugin scenario"] = fit.forecast(**pinned.PLUGIN, conditions=conditions)
    return _of_results(results)


def structure(name, fit):
    levels = ("factor", "country") if _has_factors(name) else ("country",)
    return _of_results(
        {
            f"{label}, {level}": result
            for level in levels
            for label, result in _structural_results(name, fit, level)
        }
    )


TOPICS = {"contents": contents, "forecasts": forecasts, "structure": structure}


def _structural_results(name, fit, level):
    for scheme in ("generalised", "recursive"):
        yield f"{scheme} irf", fit.irf(level=level, identification=scheme, **pinned.IRF)
        yield f"{scheme} fevd", fit.fevd(level=level, identification=scheme, **pinned.FEVD)
    yield "connectedness", fit.connectedness(level=level, **pinned.CONNECTEDNESS)
    yield "history", fit.historical_decomposition(level, **pinned.HISTORY)
    if level == "country" and name not in ("paper", "no_own_lag"):
        through = pinned.HISTORY | {"through_own_lag": True}
        yield "history through own lag", fit.historical_decomposition(level, **through)


def _of_results(results):
    parts = (fingerprints.of_result(label, result) for label, result in results.items())
    return {key: value for part in parts for key, value in part.items()}


def _has_factors(name):
    return name not in ("qar", "qar_x")


def shock(name):
    return "Growth[0.5]" if name == "qdfm" else "FCI"
