"""The choice among the confirmation's points, against SciPy's paired test."""

import numpy as np
import pytest
import torch
from scipy import stats

from krigopt_gpu.engine.tally import Tally
from krigopt_gpu.methods.core.utility import Utility

RUNS, PAIRS = 2000, 8


def tally_of(*points, limit=None):
    """The first point's values `(runs, n, outputs)`, and those of rivals under its seeds."""
    values = torch.tensor(np.concatenate(points, 1))
    runs, count = points[0].shape[:2]
    place = torch.arange(values.shape[1]).expand(runs, -1)
    limits = torch.tensor([[-np.inf, limit]] if limit else np.zeros((0, 2)))
    return Tally(values, place // count, place % count, Utility(1, limits))


def test_a_rival_wins_exactly_where_the_paired_t_test_says_so():
    common, first, second = np.random.default_rng(0).normal(size=(3, RUNS, PAIRS, 1))
    first, second = first + 9 * common + 0.7, second + 9 * common
    shown = stats.ttest_rel(first, second, axis=1, alternative="greater").pvalue < 0.05
    assert 0.2 < shown.mean() < 0.8
    assert (tally_of(first, second).best().numpy() == shown).all()


def test_equal_rivals_depose_the_candidate_in_at_most_one_run_of_twenty():
    points = np.random.default_rng(1).normal(size=(4, RUNS, PAIRS, 1))
    assert (tally_of(*points).best() > 0).double().mean() == pytest.approx(0.04, abs=0.015)


@pytest.mark.parametrize(("wait", "least", "most"), [(0.5, 0.99, 1), (1.02, 0, 0.05)])
def test_a_cheaper_rival_must_clearly_meet_the_limits(wait, least, most):
    first, second = np.random.default_rng(2).normal(0, 0.1, size=(2, RUNS, PAIRS, 2))
    tally = tally_of(first + np.array([5, 0.5]), second + np.array([1, wait]), limit=1.0)
    assert least <= (tally.answer() == 1).double().mean() <= most
