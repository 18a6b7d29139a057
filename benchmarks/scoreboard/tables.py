"""The scoreboard's numbers, and its Markdown tables."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from benchmarks.scoreboard.panels import INFLATION, Contest
from torch_qfavar.evaluation.result import Backtest
from torch_qfavar.forecast.loss import TAIL_LEVELS

SIMPLE = ("garch", "qar", "direct-qr", "historical")
MARGINAL = ("chronos",)  # these give no joint law
FAR_LEVELS = (0.01, 0.99)
ACROSS = "Across targets"

Scores = dict[str, pd.DataFrame]


def scores(result: Backtest, contest: Contest) -> Scores:
    """One model's, as tidy frames with a ``target`` column."""
    whole = result.select(indicators=list(contest.targets))
    near, by = whole.select(horizons=contest.horizons), ("model", "indicator")
    found = {
        "loss": near.pinball(TAIL_LEVELS, (*by, "country"), scaled=False),
        "coverage": whole.coverage(0.8, (*by, "horizon")),
        "breaches": _breaches(whole),
    }
    if found["loss"]["model"][0] not in MARGINAL:
        half = (len(result._panel.countries) + 1) // 2
        tails = [near.joint_tails(level, half, by).assign(level=level) for level in (0.1, 0.9)]
        found["far"] = near.pinball(FAR_LEVELS, (*by, "country"), scaled=False)
        found |= {"joint": pd.concat(tails)} if half > 1 else {}
        found["aggregate"] = whole.aggregate().coverage(0.8, (*by, "horizon"))
    return {
        key: it.assign(target=it["indicator"].map(contest.targets)) for key, it in found.items()
    }


def _breaches(result: Backtest) -> pd.DataFrame:
    """The shares of outcomes below the 10% quantile and above the 90% one, a year ahead."""
    year = result.select(horizons=result._panel.periods_per_year)
    errors = year._actual - year._values((0.1, 0.9))
    beyond = (errors * (errors["quantile"] - 0.5) > 0).where(errors.notnull())
    shares = beyond.mean(["origin", "horizon", "country"]).rename(quantile="level")
    return shares.to_dataframe("value").reset_index()[["model", "indicator", "level", "value"]]


def pooled(frame: pd.DataFrame, figures: list[str]) -> pd.DataFrame:
    """With the means over the growth targets and over the inflation ones."""
    kinds = np.where(frame["indicator"].isin(INFLATION), "All inflation", "All growth")
    groups = frame.assign(target=kinds).groupby(["target", "model", "level"], observed=True)
    return pd.concat([frame, groups[figures].mean().reset_index()])


def ratios(loss: pd.DataFrame) -> pd.DataFrame:
    """By target, the geometric mean of each model's losses. Two columns' ratio is the geometric
    mean of the countries' ratios."""
    means = np.exp(np.log(loss).groupby("target", sort=False).mean())
    if simple := [name for name in SIMPLE if name in means]:
        means["best simple"] = means[simple].min(axis=1)
    return means


def worst_countries(loss: pd.DataFrame) -> pd.DataFrame:
    """Each model's highest loss over the better of the GARCH's and the QAR's, and where it is."""
    over = loss.div(loss[["garch", "qar"]].min(axis=1), axis=0).groupby("target", sort=False)
    return over.max().map("{:.2f}".format) + over.idxmax().map(lambda key: f" ({key[1]})")


def show(found: Mapping[str, pd.DataFrame], subjects: list[str]) -> None:
    """`subjects` are the models that get a table against each rival."""
    loss = _wide(found["loss"], ["target", "country"], "model")
    means = ratios(loss)
    for name in subjects:
        others = means.drop(columns=name).rdiv(means[name], axis=0)
        _show(f"Tail loss of {name} over each rival's", _with_mean(others), "{:.3f}".format)
    if "basis" in subjects:
        far = ratios(_wide(found["far"], ["target", "country"], "model"))
        over = far.drop(columns="basis").rdiv(far["basis"], axis=0)
        _show("The same for basis, at 1% and 99%", _with_mean(over), "{:.3f}".format)
    if "best simple" in means:
        over = means[loss.columns].div(means["best simple"], axis=0)
        _show("Tail loss over the best simple rival's", _with_mean(over), "{:.3f}".format)
    if {"garch", "qar"} <= set(loss):
        _show("The worst country, over the better of garch and qar", worst_countries(loss), str)
    _show_coverage("Coverage of the 10–90% band", found["coverage"])
    breaches = _wide(pooled(found["breaches"], ["value"]), ["target", "level"], "model")
    _show("Outcomes beyond the 10% and the 90% quantile, a year ahead", breaches, "{:.1%}".format)
    if "joint" in found:
        joint = pooled(found["joint"], ["predicted", "observed"])
        pairs = joint["predicted"].map("{:.1%} / ".format) + joint["observed"].map("{:.1%}".format)
        table = _wide(joint.assign(value=pairs), ["target", "level"], "model")
        _show("Half of the countries in their own tail at once: predicted / observed", table, str)
    if "aggregate" in found:
        _show_coverage("Coverage for the equal-weighted mean of countries", found["aggregate"])


def _show_coverage(title: str, frame: pd.DataFrame) -> None:
    _show(title, _wide(frame, ["target", "horizon"], "model"), "{:.0%}".format)


def _wide(frame: pd.DataFrame, index: list[str], columns: str) -> pd.DataFrame:
    return frame.pivot_table("value", index, columns, aggfunc="first", sort=False)


def _with_mean(table: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, np.exp(np.log(table).mean()).to_frame(ACROSS).T]).rename_axis("target")


def _show(title: str, table: pd.DataFrame, form: Callable[..., str]) -> None:
    if not table.empty:
        print(f"\n### {title}")
        cells = table.map(form).reset_index()
        print_table([str(name) for name in cells], cells.itertuples(index=False))
