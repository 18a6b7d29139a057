"""report.html: one file that needs no network. Its script draws the charts from `payload`."""

import platform
from importlib.metadata import version
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined

from torch_qfavar.data.panel import Panel
from torch_qfavar.fit.convergence import R_HAT_LIMIT
from torch_qfavar.report import comparison, links, months, payload, scenarios, words
from torch_qfavar.report.contents import Contents
from torch_qfavar.report.message import Message
from torch_qfavar.report.structure import RISK_DRAWS
from torch_qfavar.report.units import Units

_LIBRARIES = ("torch-qfavar", "torch", "numpy", "pandas")
# In templates/toolkit. The sections' scripts use these, and `start` then draws them.
_TOOLKIT = (
    "elements",
    "words",
    "view",
    "readout",
    "downloads",
    "figures",
    "axes",
    "charts",
    "fans",
)


def render(contents: Contents) -> str:
    fit, request = contents.fit, contents.request
    templates = Environment(
        loader=PackageLoader("torch_qfavar.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {
        "date": months.label,
        "level": lambda level: f"{100 * level:g}%",
        "plain": lambda text: request.labels.spelt_out(words.without_advice(text)),
    }
    specification = fit._posterior.specification
    tails, message = request.tails, Message(contents)
    used = {getattr(tails, side) for side in tails.views["tail"]}
    # Globals, so that the macros see them too.
    templates.globals |= {
        "contents": contents,
        "fit": fit,
        "panel": request.units.fitted,
        "tables": contents.shown,
        "request": request,
        "labels": request.labels,
        "specification": specification,
        "message": message,
        "payload": payload.of(contents, message.lead),
        "provenance": provenance(contents),
        "same_date": comparison.is_for_same_date(contents),
        "extrapolated": [] if specification.gaussian else sorted(used - {*specification.quantiles}),
        "links": links,
        "scenarios": scenarios,
        "risk_draws": RISK_DRAWS,
        "r_hat_limit": R_HAT_LIMIT,
    }
    return templates.get_template("report.html").render(script=_script())


def _script() -> str:
    """It is the same for every report: no user's text passes through it."""
    folder = files("torch_qfavar.report") / "templates"
    sections = [it for it in (folder / "sections").iterdir() if it.name.endswith(".js")]
    parts = [
        *(folder / "toolkit" / f"{name}.js" for name in _TOOLKIT),
        *sorted(sections, key=lambda it: it.name),
        folder / "toolkit" / "start.js",
    ]
    return "\n".join(it.read_text(encoding="utf-8") for it in parts)


def provenance(contents: Contents) -> dict[str, str]:
    """What is needed to make the same outputs again."""
    specification = contents.fit._posterior.specification.to_dict()
    specification |= specification.pop("priors")
    del specification["constants"]  # users do not set them, and the version names them
    tails, archive = contents.request.tails.sides, contents.request.archive
    versions = [f"{name} {version(name)}" for name in _LIBRARIES]
    measures = ", ".join(f"{name}: {it}" for name, it in contents.request.units.asked.items())
    return contents.summary.facts | {
        "Indicators": ", ".join(contents.fit.panel.indicators),
        "Countries": ", ".join(contents.fit.panel.countries),
        "Specification": ", ".join(f"{name}={value}" for name, value in specification.items()),
        "Bad tails": ", ".join(f"{name}: {side}" for name, side in tails.items()),
        **({"Measures of forecasts": measures} if measures else {}),
        **_changes(contents.request.units),
        **({"Derived series": _derived(contents.fit.panel)} if contents.fit.panel.derived else {}),
        **(
            {"Downloads": ", ".join(f"{name}: {day}" for name, day in archive.used.items())}
            if archive
            else {}
        ),
        "Reported with": ", ".join([*versions, f"Python {platform.python_version()}"]),
    }


def _changes(units: Units) -> dict[str, str]:
    names = ", ".join(it for it in units.fitted.indicators if it in {key[0] for key in units.logs})
    if not names:
        return {}
    text = f"The tables give {names} as 100 times the change in logs."
    if units.percent:
        text += (
            " The page has percentage changes, and so have the columns that end in _published and "
            "the tables with a column unit."
        )
    return {"Changes": text}


def _derived(panel: Panel) -> str:
    return "; ".join(
        f"{name} = " + " + ".join(f"{weight:.3g} {part}" for part, weight in weights.items())
        for name, weights in panel.derived.items()
    ).replace("+ -", "− ")
