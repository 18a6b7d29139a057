"""A fit on one screen."""

import textwrap
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from torch_qfavar.data.calendar.dates import FREQUENCY_NAMES
from torch_qfavar.fit.base import FitBase
from torch_qfavar.fit.convergence import verdict
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.specification import Specification
from torch_qfavar.results import in_sample
from torch_qfavar.results.base import facts_html, listing

_METHODS = {"gibbs": "Gibbs sampling", "vb": "variational Bayes", "svi": "stochastic VI"}
_WIDTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What was fitted and how, with checks of the fit. Print it, or show it in a notebook.

    Attributes:
        facts: Lines of text, by heading.
        share_below: The share of observations below the fitted quantile, by indicator and level.
        crossing_share: The share of periods in which the factors' posterior medians cross, by
            indicator. None unless there are factors at several levels.
        unstable_share: Among the VAR draws checked. None for a model without a VAR.
    """

    title: str
    facts: dict[str, str]
    share_below: pd.DataFrame
    crossing_share: pd.Series | None
    unstable_share: float | None

    def __repr__(self) -> str:
        table = self._table().to_string(line_width=_WIDTH)
        return f"{_text(self.title, self.facts)}\n\n{self._caption()}\n{table}"

    def _repr_html_(self) -> str:
        table = self._table().to_html(border=0, classes="tex2jax_ignore mathjax_ignore")
        return f"{facts_html(self.title, self.facts)}<p>{escape(self._caption())}</p>{table}"

    def _caption(self) -> str:
        crossing = "" if self.crossing_share is None else ", and of periods where factors cross"
        return f"Share of observations below each fitted quantile{crossing}:"

    def _table(self) -> pd.DataFrame:
        table = self.share_below.rename(columns="q = {:g}".format)
        if self.crossing_share is not None:
            table["crossing"] = self.crossing_share
        return table.map("{:.3f}".format).rename_axis(index=None, columns=None)


class Summarising(FitBase):
    def summary(self) -> Summary:
        """The model, data and settings, the in-sample coverage, and the VAR's stability."""
        posterior, specification = self._posterior, self._posterior.specification
        indicators = pd.Index(self.panel.indicators, name="indicator")
        share_below = pd.DataFrame(
            in_sample.share_below(self.panel.values, self.fitted()._bands()[..., 0]),
            indicators,
            pd.Index(specification.quantiles, name="quantile"),
        )
        crossing_share = None
        if specification.has_factors and len(specification.levels) > 1:
            medians = self.factors()._bands()[..., 0]
            crossing_share = pd.Series(in_sample.crossing_share(medians), indicators)
        facts, unstable_share = _facts(posterior), None
        unstable, checked = in_sample.count_unstable(posterior)
        if checked:
            unstable_share = unstable / checked
            facts["Stability"] = (
                f"{unstable_share:.1%} of VAR draws are unstable "
                f"({unstable:,} of {_counted(checked, 'evenly spaced draw')})"
            )
            if "refused_unstable" in posterior.record:
                refused = posterior.record["refused_unstable"]
                facts["Stability"] += f"; {refused:.1%} of proposals were refused as unstable"
        return Summary(_title(posterior), facts, share_below, crossing_share, unstable_share)

    def __repr__(self) -> str:
        return _text(_title(self._posterior), _facts(self._posterior))

    def _repr_html_(self) -> str:
        return facts_html(_title(self._posterior), _facts(self._posterior))


def _title(posterior: Posterior) -> str:
    simulated = " (simulated data)" if posterior.sample.panel.simulated else ""
    return f"{posterior.specification.family} fit{simulated}"


def _facts(posterior: Posterior) -> dict[str, str]:
    panel, settings = posterior.sample.panel, dict(posterior.settings)
    method = settings.pop("method", "unknown")
    chains, draws = posterior.shape
    run = (
        f"{_METHODS.get(method, method)}, {_counted(chains, 'chain')} of {_counted(draws, 'draw')}"
    )
    if "seconds" in posterior.record:
        run += f", in {posterior.record['seconds']:,.1f} seconds"
    span = f"{listing(panel.dates)}, {FREQUENCY_NAMES[panel.periods_per_year]}"
    facts = {
        "Model": _model(posterior.specification),
        "Data": f"{panel.name}: {span}" if panel.name else span,
        "Indicators": listing(panel.indicators),
        "Countries": listing(panel.countries),
        "Globals": listing(posterior.sample.global_names),
        "Method": run,
        "Settings": _options({k: v for k, v in settings.items() if k not in ("chains", "draws")}),
        "Verdict": verdict(posterior)[1],
        "Breakdowns": "; ".join(posterior.record.get("breakdowns", [])),
    }
    return {name: text for name, text in facts.items() if text}


def _model(specification: Specification) -> str:
    """The levels, the lags, and each option that differs from the default."""
    given, default = specification.to_dict(), Specification().to_dict()
    for options in (given, default):
        options.update(options.pop("priors"))
    changed = {name: value for name, value in given.items() if value != default[name]}
    for name in ("family", "quantiles", "lags"):
        changed.pop(name, None)
    parts = [f"quantiles {listing(specification.quantiles)}", _counted(specification.lags, "lag")]
    return "; ".join(filter(None, [*parts, _options(changed)]))


def _options(options: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in options.items())


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _text(title: str, facts: dict[str, str]) -> str:
    lines = [
        textwrap.fill(
            text, _WIDTH, initial_indent=f"  {name + ':':<12}", subsequent_indent=" " * 14
        )
        for name, text in facts.items()
    ]
    return "\n".join([title, *lines])
