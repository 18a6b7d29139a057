"""report.html: one file that needs no network. Its script draws the charts from `payload`."""

import platform
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from torch_qfavar.fit.convergence import R_HAT_LIMIT
from torch_qfavar.report import months, payload, scenarios
from torch_qfavar.report.contents import Contents
from torch_qfavar.report.structure import RISK_DRAWS

_LIBRARIES = ("torch-qfavar", "torch", "numpy", "pandas")


def render(contents: Contents) -> str:
    templates = Environment(
        loader=PackageLoader("torch_qfavar.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {"date": months.label, "level": lambda level: f"{100 * level:g}%"}
    fit, request = contents.fit, contents.request
    specification = fit._posterior.specification
    tails = request.tails
    used = {getattr(tails, side) for side in tails.views["tail"]}
    return templates.get_template("report.html").render(
        contents=contents,
        fit=fit,
        panel=fit.panel,
        tables=contents.tables,
        request=request,
        specification=specification,
        extrapolated=[] if specification.gaussian else sorted(used - {*specification.quantiles}),
        provenance=provenance(contents),
        described=scenarios.described,
        risk_draws=RISK_DRAWS,
        r_hat_limit=R_HAT_LIMIT,
        payload=payload.of(contents),
    )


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
        **(
            {"Downloads": ", ".join(f"{name}: {day}" for name, day in archive.used.items())}
            if archive
            else {}
        ),
        "Reported with": ", ".join([*versions, f"Python {platform.python_version()}"]),
    }
