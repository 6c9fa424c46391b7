import numpy as np
import pandas as pd
import pytest
from scipy import stats

from krigopt_gpu.selection.constants import koenig_law_constant, qog_constant, rinott_constant

DRAWS = 400_000


def test_rinott_matches_the_published_table(reference):
    for row in pd.read_csv(reference / "rinott_h.csv").itertuples():
        assert rinott_constant(row.k, 1 - row.pstar, row.n0) == pytest.approx(row.h, abs=3e-3)


@pytest.mark.parametrize(
    ("size", "published"),
    [(3, 7.8591), (4, 9.6301), (5, 11.1149), (10, 16.6191), (20, 24.0618), (30, 29.5831),
     (50, 38.4873), (75, 47.4348), (99, 54.4461)],
)  # fmt: skip
def test_qog_matches_the_published_simulation(size, published):
    """The values are from D. Müller's dissertation (TU Dortmund, 2010)."""
    assert qog_constant(0.05 / (size - 1), 3) == pytest.approx(published, rel=5e-3)


@pytest.mark.parametrize("first_stage", [2, 3, 10, 200])
def test_for_two_candidates_h_is_a_quantile_of_the_difference_of_two_t(first_stage):
    h = rinott_constant(2, 0.05, first_stage)
    student = stats.t(first_stage - 1)
    assert student.expect(lambda t: student.cdf(t + h)) == pytest.approx(0.95, abs=1e-5)
    assert koenig_law_constant(2, 1, 1, 0.05, first_stage) == pytest.approx(h, rel=1e-4)


@pytest.mark.parametrize(("size", "keep", "best"), [(6, 3, 1), (6, 3, 3), (10, 4, 2)])
def test_koenig_law_against_simulation(size, keep, best):
    estimates = np.random.default_rng(0).standard_t(9, (DRAWS, size))
    estimates[:, best:] += koenig_law_constant(size, keep, best, 0.1, 10)
    inside = estimates[:, :best].max(1) <= np.sort(estimates)[:, keep - 1]
    assert inside.mean() == pytest.approx(0.9, abs=2e-3)


def test_a_confidence_that_guessing_reaches_needs_nothing():
    assert rinott_constant(2, 0.6, 10) == koenig_law_constant(4, 3, 1, 0.3, 10) == 0
