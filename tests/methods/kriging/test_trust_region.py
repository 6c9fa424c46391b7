"""The default method under noise in many variables: its trust region, and its seeds."""

import math

import numpy as np
import pytest
import torch
from scipy.optimize import LinearConstraint
from scipy.stats import special_ortho_group

import krigopt_gpu as ko
from krigopt_gpu.numerics.hashing import row_keys
from krigopt_gpu.numerics.streams import Streams
from tests.methods.driving import answers, beats_random_search, bowl, finish

BOX = [(-2, 3)] * 10


def own(x, seed):
    """Noise that no other point shares."""
    return Streams(seed + row_keys(x)).normal()


def gaps(mean, noise, space, budget, *, x0=None, constraints=(), runs=4, **options):
    problem = ko.Problem(
        lambda x, seed: mean(x) + noise(x, seed),
        space,
        vectorized=True,
        true_value=mean,
        optimum=0,
        x0=x0,
        constraints=constraints,
    )
    return ko.compare(problem, "auto", runs=runs, budget=budget, checkpoints=1, **options).runs


def test_it_comes_far_closer_than_random_search_in_twenty_variables():
    batch = finish("auto", bowl, [(-2, 3)] * 20, 400, noise=1.0, runs=range(5), x0=[0] * 20)
    assert beats_random_search(batch, bowl, noise=1.0)
    assert bowl(answers(batch)).max() < 0.05 * bowl(torch.zeros(20))


def test_the_region_turns_into_a_narrow_rotated_valley():
    turn = torch.tensor(special_ortho_group.rvs(8, random_state=0) * np.logspace(0, 1.5, 8))

    def valley(x):
        return ((x - 1) @ turn).square().sum(-1)

    found = gaps(valley, lambda x, seed: 0.2 * valley(x) * own(x, seed), BOX[:8], 700, runs=7)
    left = found["gap"] / valley(torch.full((8,), 0.5, dtype=torch.float64)).item()
    assert left.median() < 1e-3
    assert left.max() < 0.02  # about one run in eight is slow to turn


def test_shared_seeds_remove_the_noise_that_they_share():
    def noise(x, seed):
        return 30 * Streams(seed).normal() + 0.1 * own(x, seed)

    shared, apart = (gaps(bowl, noise, BOX, 250, common_random_numbers=on) for on in (True, False))
    assert shared["gap"].max() < 0.1 * apart["gap"].median()


def test_shared_seeds_do_not_lead_to_the_optimum_of_one_sample_path():
    def noise(x, seed):  # each seed moves the minimum by a standard normal number
        return 2 * ((x - 1) * Streams(seed).normal(2)).sum(-1)

    def dip(x):
        return (x - 1).square().sum(-1)

    # One sample path leaves a mean gap of 2.
    assert gaps(dip, noise, BOX[:2], 200, runs=6, common_random_numbers=True)["gap"].mean() < 0.2


def test_seeds_that_share_nothing_cost_little():
    shared, apart = (gaps(bowl, own, BOX, 250, runs=16, common_random_numbers=on) for on in (1, 0))
    assert shared["gap"].mean() < 2 * apart["gap"].mean()


@pytest.mark.parametrize(("slope", "used_again"), [(0.0, True), (3.0, False)])
def test_a_seed_is_used_again_only_if_it_adds_no_slope(slope, used_again):
    def simulate(x, seed):
        tilt = slope * (x * Streams(seed).at("tilt").normal(8)).sum(-1)
        return bowl(x) + 5 * Streams(seed).normal() + tilt + own(x, seed)

    options = {"vectorized": True, "common_random_numbers": True, "seed": 0}
    history = ko.minimize(simulate, BOX[:8], budget=400, **options).history
    assert (history[200:360]["seed"].value_counts().max() > 10) == used_again
    assert not history.drop(columns=["value", "seconds"])[:360].duplicated().any()


def test_whole_numbers_a_choice_and_a_constraint():
    space = [ko.Integer(-5, 8)] * 4 + [(-2, 3)] * 5 + [ko.Categorical(["a", "b", "c"])]

    def cost(x):  # without the constraint, x4 and x5 would be 1 too
        return (x[:, :9] - 1).square().sum(-1) - 0.5 + 3 * (x[:, 9] != 2)

    limit = LinearConstraint([[0, 0, 0, 0, 1, 1, 0, 0, 0, 0]], -np.inf, 1)
    start = [4] * 4 + [0] * 5 + ["a"]
    found = gaps(cost, lambda x, s: 0.3 * own(x, s), space, 400, x0=start, constraints=limit)
    assert found["gap"].between(0, 0.9).all()


def test_beside_failures_the_answer_works():
    def cliff(x):
        return bowl(x).where(x[..., 0] < 0.8, math.nan)

    batch = finish("auto", cliff, BOX, 300, noise=0.3, runs=range(4), x0=[0] * 10)
    assert (cliff(answers(batch)) < 2.5).all()


def test_a_region_that_begins_amid_failures_moves_to_what_works():
    def cliff(x):
        return bowl(x).where(x[..., :3].sum(-1) > 2, math.nan)

    batch = finish("auto", cliff, BOX, 250, noise=0.3, runs=range(5), x0=[-1] * 10)
    assert cliff(answers(batch)).median() < 2


def test_trials_may_be_asked_far_ahead_and_told_in_any_order():
    study, random = ko.Study(BOX, budget=300, noisy=True, seed=0), np.random.default_rng(0)
    under_way = study.ask(40)
    assert len({tuple(trial.x) for trial in under_way}) >= 35
    while under_way:
        trial = under_way.pop(random.integers(len(under_way)))
        study.tell(trial, bowl(torch.tensor(trial.x)) + 0.3 * random.normal())
        under_way += study.ask(1)
    assert bowl(torch.tensor(study.result().x)) < 0.5


def test_a_resumed_run_with_shared_seeds_is_the_uninterrupted_one(tmp_path):
    def simulate(x, seed):
        return float(bowl(torch.tensor(x))) + np.random.default_rng(seed).normal() * (1 + x[0])

    options = {"budget": 130, "seed": 0, "common_random_numbers": True}
    whole = ko.minimize(simulate, BOX, **options)
    options["storage"] = tmp_path / "study.db"
    calls = iter(range(70))

    def interrupted(x, seed):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return simulate(x, seed)

    assert ko.minimize(interrupted, BOX, **options).nfev == 70
    resumed = ko.minimize(simulate, BOX, **options)
    assert resumed.history.drop(columns="seconds").equals(whole.history.drop(columns="seconds"))


def test_an_objective_that_ignores_its_seed_is_searched_through_its_jumps():
    def saw(x):  # each whole step costs 1, and within it the value falls towards the step
        return (x - 1).abs().ceil().sum(-1) - 0.5 * ((x - 1).abs().ceil() - (x - 1).abs()).sum(-1)

    found = gaps(saw, lambda x, seed: 0, [(-6, 6)] * 8, 500, x0=[4.5] * 8, runs=3)
    assert found["gap"].max() < 5  # 4 within one step of the minimum, and 30 at the start


@pytest.mark.parametrize("seed", range(4))
def test_shared_seeds_do_not_hide_that_an_objective_with_ties_has_no_noise(seed):
    def steps(x, seed):
        return (x - 1).abs().ceil().sum(-1)

    options = {"vectorized": True, "common_random_numbers": True, "noisy": True, "seed": seed}
    history = ko.minimize(steps, BOX[:6], budget=300, **options).history
    points = torch.tensor(history[[f"x{at}" for at in range(6)]][:240].to_numpy())
    polled = ((points.unsqueeze(1) != points).sum(-1) == 1).any(1)
    assert polled.sum() >= 12


def test_a_long_run_keeps_gaining_in_few_steps():
    short, long = (finish("auto", bowl, BOX, n, noise=3.0, runs=range(3)) for n in (500, 5000))
    assert bowl(answers(long)).mean() < 0.4 * bowl(answers(short)).mean()
    assert (long.history.visits > 0).sum(1).max() < 2000


def test_the_headroom_bounds_the_gap_without_being_vast():
    batch = finish("auto", bowl, BOX, 400, noise=2.0, runs=range(8))
    gap, headroom = bowl(answers(batch)), batch.search.headroom(batch.answer())
    assert (gap <= headroom).sum() >= 7
    assert headroom.median() < 20 * gap.mean()


def test_with_few_results_the_headroom_is_unknown():
    assert ko.minimize(lambda x: float(x @ x), BOX, budget=20, seed=0).headroom is None


def test_on_a_device(device):
    space = [ko.Integer(-2, 3)] + [(-2, 3)] * 8 + [ko.Categorical([0, 1])]
    here, there = (
        finish("auto", bowl, space, 90, noise=0.5, runs=range(2), device=where)
        for where in ("cpu", device)
    )
    assert here.search._region.rounds >= 3
    torch.testing.assert_close(answers(there), answers(here), atol=1e-3, rtol=0)
    assert there.search.headroom(there.answer()).shape == (2,)
