"""Panels to try the library on."""

from torch_qfavar import checks
from torch_qfavar.data.examples import euro_area as _authors
from torch_qfavar.data.examples import synthetic as _synthetic
from torch_qfavar.data.panel import Panel

__all__ = ["euro_area", "simulated"]


def euro_area(*, ip: str = "yoy", changes: bool = False) -> Panel:
    """The data of Korobilis and Schröder: five indicators, nine countries, 1997-01 to 2022-12.

    HICP (prices), IP (industrial production) and ESI (sentiment) are 100 times the 12-month log
    change. LTIR (the long rate) and CLIFS (financial stress) are levels, as are the globals GECON,
    GSCPI, FCI and GEPU. ``ip="mom"`` gives month-on-month IP, which is what the paper's text
    describes; the default follows the authors' code.

    ``changes=True`` gives HICP, IP and ESI as 100 times the monthly log change, from 1996-02. Fit
    those, and report y/y rates with a forecast's ``measure("yoy")``, which knows the base effects.

    The workbook is ``$QFAVAR_DATA/euro_area/all_data.xlsx`` if that variable is set. Otherwise it
    is downloaded once from the authors' repository, and its hash checked.
    """
    growth = {"yoy": "yoy", "mom": "log_diff"}[checks.choice("ip", ip, ("yoy", "mom"))]
    levels = _authors.read_levels(_authors.workbook())
    if checks.flag("changes", changes):
        return levels.transform(dict.fromkeys(("HICP", "IP", "ESI"), "log_diff"))
    return levels.transform({"HICP": "yoy", "IP": growth, "ESI": "yoy"})


def simulated(
    *,
    indicators: int = 3,
    countries: int = 6,
    periods: int = 240,
    globals: int = 2,
    freq: str = "monthly",
    seed: int = 0,
) -> Panel:
    """A simulated panel of growth, inflation and interest rates, made without the network.

    Downside risk to growth rises with the global FCI (financial conditions; higher is tighter),
    and upside risk to inflation with the global Commodities. The sizes are counts, and ``freq`` is
    "monthly", "quarterly" or "annual". The panel, and all that is made from it, is labelled as
    simulated.
    """
    return _synthetic.simulate(indicators, countries, periods, globals, freq, seed).panel
