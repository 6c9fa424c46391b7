import itertools

import numpy as np
import pytest
from scipy import stats

from krigopt_gpu.intervals import Estimate, Support, from_differences, from_replications

BINARY = Support.of([[0, 1]])


@pytest.mark.parametrize("passes", [0, 3, 10])
def test_a_pass_rate_has_the_exact_binomial_interval(passes):
    values = [1.0] * passes + [0.0] * (10 - passes)
    expected = stats.binomtest(passes, 10).proportion_ci()
    assert from_replications(values, Support.of([values]))[1:] == pytest.approx(expected)


@pytest.mark.parametrize("shares", [(0.09, 0.01), (0.25, 0.25), (0.5, 0), (0.7, 0.2), (0.95, 0)])
def test_paired_passes_cover_the_difference_of_rates(shares):
    law, covered = stats.multinomial(10, [*shares, 1 - sum(shares)]), 0
    for wins, losses in itertools.product(range(11), repeat=2):
        if (ties := 10 - wins - losses) >= 0:
            _, low, high = from_differences([1] * wins + [-1] * losses + [0] * ties, BINARY)
            covered += law.pmf([wins, losses, ties]) * (low <= shares[0] - shares[1] <= high)
    assert covered >= 0.95


@pytest.mark.parametrize(
    ("sample", "elsewhere", "exact"),
    [
        ([605.0] * 10, [[700.0], [850.0]], True),
        ([0.0] * 10, [[3.0] * 4], True),
        ([0.0] * 10, [[3.0] * 2], False),
        ([0.0] * 10, [[3.0], [1.0]], False),
        ([2.0] * 10, [[3.0, 1.0]], False),
    ],
)
def test_a_tie_has_width_only_if_it_may_be_chance(sample, elsewhere, exact):
    support = Support.of([sample, *elsewhere])
    for _, low, high in (from_replications(sample, support), from_differences([0] * 5, support)):
        assert (low == high) == exact


@pytest.mark.parametrize("mean", [0.1, 0.5, 3])
def test_counts_are_covered(mean):
    samples = np.random.default_rng(0).poisson(mean, (500, 10)).astype(float)
    _, low, high = np.transpose(
        [from_replications(each, Support.of(samples[:50])) for each in samples]
    )
    assert low.min() >= 0
    assert np.mean((low <= mean) & (mean <= high)) >= 0.92


@pytest.mark.parametrize("count", [10, 30])
@pytest.mark.parametrize("law", [stats.expon(), stats.lognorm(0.5), stats.lognorm(1)])
def test_a_wary_interval_seldom_lies_below_a_skewed_mean(law, count):
    samples = law.rvs((4000, count), random_state=0)
    support = Support.of(samples)
    highs = np.array([from_replications(each, support, wary=True).high for each in samples])
    assert np.mean(highs < law.mean()) <= 0.03


def test_a_prediction_beyond_a_rate_keeps_its_arm():
    rate = Support.of([np.linspace(0.8, 1, 10)])
    assert rate.confine(Estimate(1.05, 1.03, 1.07)) == pytest.approx((1, 0.98, 1))
