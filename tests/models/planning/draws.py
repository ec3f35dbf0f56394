"""The same distributions by scipy.stats, which the models do not use."""

from scipy import stats

_FAMILIES = {"weibull": stats.weibull_min, "gamma": stats.gamma, "lognormal": stats.lognorm}


def scipy_law(law):
    if law.family == "exponential":
        return stats.expon(scale=law.scale)
    return _FAMILIES[law.family](law.shape, scale=law.scale)
