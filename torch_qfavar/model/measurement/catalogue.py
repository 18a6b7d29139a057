"""Which terms, and which weight, a specification has."""

from torch_qfavar.data.panel import Panel
from torch_qfavar.model.measurement.adaptive import Adaptive
from torch_qfavar.model.measurement.terms import (
    GlobalLoading,
    Intercept,
    Loading,
    OwnLag,
    Term,
    Weight,
)
from torch_qfavar.model.specification import Specification


def terms_of(model: Specification, panel: Panel) -> list[Term]:
    own: Term = OwnLag(model.own_lags, relative=model.own_lag == "relative")
    if model.adaptive:
        own = Adaptive(model, panel)
    return [
        Intercept(shrunk=model.adaptive),
        Loading(used=model.has_factors),
        GlobalLoading(panel.globals if model.uses_globals else (), used=model.global_loadings),
        own,
    ]


def weight_of(model: Specification) -> Weight:
    return Weight()
