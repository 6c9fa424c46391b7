import numpy as np
import pytest
from scipy import stats

from krigopt_gpu.engine.statistics import over_statistics
from krigopt_gpu.intervals import Support
from krigopt_gpu.study.answer.statistics import of_formula, of_misfit

NOISY = dict.fromkeys("yn", Support(jump=1.0))


def found(text, **samples):
    return of_formula(over_statistics(text), samples, NOISY)


def coverage(estimates, true):
    _, low, high = np.transpose(estimates)
    return np.mean((low <= true) & (true <= high)), np.median(high - low)


@pytest.mark.parametrize(("count", "level"), [(71, 0.95), (72, 0.95), (300, 0.9), (20, 0.5)])
def test_a_quantile_has_scipys_order_statistics(count, level):
    values = np.random.default_rng(count).normal(size=count)
    expected = stats.quantile_test(values, p=level).confidence_interval()
    ends = found(f"quantile(y, {level})", y=values).estimate()[1:]
    assert ends == pytest.approx(np.nan_to_num(expected, nan=np.inf))


@pytest.mark.parametrize(
    ("text", "count", "true", "widest"),
    [
        ("cvar(y, 0.95)", 72, 1 + stats.expon.ppf(0.95), 5),
        ("sd(y)", 36, 1, 2.5),
        ("mean(y) + 2*sd(y)", 36, 3, 5.5),
        ("mean(y) / mean(n)", 30, 1 / 4, 0.25),
        ("log(quantile(y, 0.8))", 50, np.log(stats.expon.ppf(0.8)), 1),
    ],
)
def test_intervals_cover_a_skewed_law_and_are_not_vast(text, count, true, widest):
    rng = np.random.default_rng(0)
    samples = ({"y": rng.exponential(size=count), "n": rng.poisson(4, count)} for _ in range(400))
    rate, width = coverage([found(text, **each).estimate() for each in samples], true)
    assert rate > 0.92
    assert width < widest


def test_what_a_ratio_has_above_and_below_cancels():
    counts = np.random.default_rng(0).poisson(5, 30) + 0.0
    mean, low, high = found("mean(y) / mean(n)", y=3 * counts, n=counts).estimate()
    assert [mean, low, high] == pytest.approx([3, 3, 3], abs=1e-4)


def test_an_event_that_never_occurred_is_not_ruled_out():
    supports = NOISY | {"y": Support(0.0, 1.0, binary=True, counted=True, jump=1.0)}
    samples = {"y": np.zeros(20), "n": np.linspace(1.9, 2.1, 20)}
    high = of_formula(over_statistics("mean(y) * mean(n)"), samples, supports).estimate().high
    assert high == pytest.approx(2 * stats.binomtest(0, 20).proportion_ci().high)


def test_the_difference_of_two_tails_covers_under_shared_seeds():
    rng, estimates = np.random.default_rng(1), []
    for luck in rng.exponential(size=(300, 80)):
        before, after = (found("cvar(y, 0.9)", y=each) for each in (2 * luck[:60], luck))
        estimates.append(before.less(after, 0.5).estimate())
    assert coverage(estimates, 1 + stats.expon.ppf(0.9))[0] > 0.93


@pytest.mark.parametrize("outputs", [1, 40])
@pytest.mark.parametrize("offset", [0.0, 1.0])
def test_a_misfit_is_free_of_the_noise(outputs, offset):
    noise = np.random.default_rng(2).normal(size=(500, 12, outputs))
    estimates = [of_misfit(offset + each).estimate() for each in noise]
    assert np.mean(estimates, 0)[0] == pytest.approx(offset, abs=0.06)
    assert coverage(estimates, offset)[0] > 0.92
