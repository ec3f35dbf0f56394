"""The same distributions by scipy.stats, which the models do not use."""

from scipy import stats

_FAMILIES = {"weibull": stats.weibull_min, "gamma": stats.gamma, "lognormal": stats.lognorm}


def scipy_distribution(distribution):
    if distribution.family == "exponential":
        return stats.expon(scale=distribution.scale)
    return _FAMILIES[distribution.family](distribution.shape, scale=distribution.scale)
