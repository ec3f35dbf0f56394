import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

from mowd_models import ModelError
from mowd_models.planning.laws import LifeDistribution, fit_hazard, fit_law
from tests.models.planning.draws import scipy_distribution

SHAPED = [
    LifeDistribution("weibull", 40, 3),
    LifeDistribution("gamma", 0.5, 2.5),
    LifeDistribution("lognormal", 600, 0.8),
]


@pytest.mark.parametrize("distribution", [*SHAPED, LifeDistribution("exponential", 3)])
def test_the_closed_forms(distribution):
    other, time = scipy_distribution(distribution), distribution.quantile(0.7)
    assert (distribution.mean, time, distribution.cdf(time)) == approx(
        (other.mean(), other.ppf(0.7), 0.7)
    )
    assert distribution.limited_mean([0, time]) == approx([0, quad(other.sf, 0, time)[0]])


def test_a_fixed_time():
    assert LifeDistribution("fixed", 2).limited_mean([1, 2, 5]) == approx([1, 2, 2])


@pytest.mark.parametrize("distribution", SHAPED)
def test_a_fit_finds_the_distribution_behind_lives_that_were_cut_short(distribution):
    lives, cut = (
        scipy_distribution(distribution).rvs(10_000, random_state=1),
        distribution.quantile(0.85),
    )
    fitted = fit_law(lives[lives < cut], np.full((lives >= cut).sum(), cut))
    assert fitted.family == distribution.family
    assert (fitted.shape, fitted.scale) == approx(
        (distribution.shape, distribution.scale), rel=0.05
    )


def test_a_fit_finds_the_hazard_of_a_machine_that_repair_does_not_renew():
    random = np.random.default_rng(2)
    spans = random.uniform(100, 300, 500)
    ages = 100 * np.cumsum(random.exponential(size=(500, 60)), axis=1) ** (1 / 2.5)
    fitted = fit_hazard(ages[ages < spans[:, None]], spans)
    assert (fitted.shape, fitted.scale) == approx((2.5, 100), rel=0.04)


def test_too_few_times_are_refused():
    with pytest.raises(ModelError, match="fitted to 2 times"):
        fit_law([1, 2])
