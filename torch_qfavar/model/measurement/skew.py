"""To which side an indicator leans, from its own history."""

from jaxtyping import Float
from torch import Tensor

from torch_qfavar.model.constants import Constants
from torch_qfavar.model.measurement.scale import Scale
from torch_qfavar.model.measurement.terms import Values

ByIndicator = Float[Tensor, "indicator 1 1"]

SHARPNESS = 4.0  # of the step from one side to the other, for each long-run scale


def asymmetry_of(errors: Values, constants: Constants) -> Values:
    """An indicator's bursts follow errors on the side of its longer tail: output's falls, say.

    The skewness is shrunk by its sampling error, or one outlier could set the side.
    """
    limit, most = constants.outlier_limit, constants.most_asymmetry
    errors = errors.clamp(-limit, limit)
    centred = errors - errors.nanmean(-1, keepdim=True)
    variance, third = (centred.pow(power).nanmean((-2, -1), keepdim=True) for power in (2, 3))
    skewness = third / variance**1.5
    by_period = ((centred**3 - 3 * variance * centred) / variance**1.5).nanmean(-2, keepdim=True)
    periods = (~by_period.isnan()).sum(-1, keepdim=True)
    noise = (by_period - skewness).square().nanmean(-1, keepdim=True) / periods
    trust = skewness**2 / (skewness**2 + constants.asymmetry_shrinkage * noise)
    asymmetry = (constants.asymmetry_gain * skewness * trust).nan_to_num().clamp(-most, most)
    return asymmetry.expand(-1, errors.shape[-2], 1)


def lasting_skew(trends: Values, persistence: ByIndicator) -> ByIndicator:
    """From −1 to 1: the skewness of the countries' trends, as far as the indicator is persistent.

    Inflation's turbulent years have been its high ones. Changes in output have little of this:
    their crashes are followed by rebounds. The cases are the periods, and NaN is a gap.
    """
    centred = trends - trends.nanmean(-1, keepdim=True)
    second, third = (centred.pow(power).nanmean(-1, keepdim=True) for power in (2, 3))
    skewness = (third / second.clamp_min(1e-12) ** 1.5).nanmean(-2, keepdim=True)
    return (skewness * persistence**2).nan_to_num().clamp(-1, 1)


def calmed(
    spread: Scale, excess: Values, skew: ByIndicator, months: float, constants: Constants
) -> Scale:
    """Turbulence fades fast once a series' trend is on the short side of its long mean.

    So paths on which inflation falls grow calm, and those on which it rises stay uncertain.
    `excess` is the trend less that mean.
    """
    calm = skew.abs() * (-SHARPNESS * skew.sign() * excess / spread.long_run).sigmoid()
    share = calm * (1 - (1 - constants.calm_reversion) ** months)
    factor = (spread.long_run / spread.level).clamp_max(1).pow(share)
    return spread._replace(scale=spread.scale * factor, level=spread.level * factor)
