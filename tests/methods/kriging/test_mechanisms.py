"""Each mechanism of the default method has a check here that holds with it and fails without it.

The checks look at what a mechanism does. What it is worth is the benchmark `mechanisms`.
"""

import math
from unittest.mock import patch

import numpy as np
import pytest
import torch
from scipy import stats

import krigopt_gpu as ko
from benchmarks.problems import decisions
from benchmarks.problems.pairs import PAIRS
from benchmarks.support.constants import CONSTANTS, ELSEWHERE
from benchmarks.support.driving import finished
from benchmarks.support.switches import SWITCHES, switched_off
from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.methods import as_method
from krigopt_gpu.methods.core.utility import Utility
from krigopt_gpu.methods.kriging.criteria.automatic import automatic
from krigopt_gpu.methods.kriging.criteria.hypervolume import (
    _means,
    _reference,
    hypervolume_improvement,
)
from krigopt_gpu.methods.kriging.recommending import _local_answer, global_answer
from krigopt_gpu.methods.kriging.regions.newton import LocalStep
from krigopt_gpu.methods.kriging.surrogates.warm_fit import WarmFit
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.space import Space
from tests.methods.driving import answers, bowl, finish, visited
from tests.methods.kriging import test_exact_limits, test_exploring, test_parts

CHECKS = {}


def holds(name):
    return lambda check: CHECKS.setdefault(name, check)


@pytest.mark.parametrize("name", SWITCHES)
def test_a_check_holds_with_the_mechanism_and_fails_without(name):
    CHECKS[name]()
    with switched_off(SWITCHES[name].off), pytest.raises(AssertionError):
        CHECKS[name]()


def test_a_benchmark_changes_each_constant():
    changed = {name for each in (SWITCHES | CONSTANTS).values() for name in each.off}
    assert set(vars(TUNING)) - changed == ELSEWHERE


def uniform(*shape):
    return Streams.for_runs(0).at("uniform").uniform(*shape)


def normal(count):
    return Streams.for_runs(0).at("normal").normal(count)


def knowing(points, *outputs, space=None, limit=None, **options):
    """A batch of one run with these results at `points` `(1, n, d)` of the unit cube."""
    space = Space(space or [(0, 1)] * points.shape[-1])
    utility = Utility.plain(space.device, len(outputs))
    if limit is not None:
        utility = Utility(1, torch.tensor([[-math.inf, limit]], dtype=torch.float64))
    options = {"budget": 10_000, "noisy": True, "utility": utility} | options
    batch = Batch(space, as_method("auto"), Streams.for_runs(0), **options)
    batch.history.add(points, torch.stack(outputs, -1))
    return batch


def with_region(batch, centre):
    """The trust region of a batch, moved to `centre`."""
    region = batch.search._region
    region.relocate(torch.tensor([[True]]), torch.tensor([centre], dtype=torch.float64))
    return region


def past_its_share(batch):
    """As if the global search had made all the evaluations so far."""
    batch.search._turns._used = batch.history.size.double().unsqueeze(1)
    return batch


def asked(batch):
    slots = batch.ask()
    return batch.points(slots)[slots >= 0]


def driven(batch, fun):
    while (slots := batch.ask()) is not None:
        luck = Streams(batch.seeds(slots)).normal()
        batch.tell(slots, torch.stack(fun(batch.points(slots), luck), -1))
    return batch


# The global search without noise.


def assert_ei_with(sd_factor, room):
    points = uniform(30, 2)
    batch = knowing(points, (points - 0.4).abs().sum(-1).mul(9).exp(), noisy=False, budget=100)
    batch.task.room = torch.tensor([room])
    state = batch.search._cube.fit()
    where = state.centre + 0.03 * (uniform(5, 2) - 0.5)
    mean, sd, _ = state.fitted.model.moments(where)
    assert not state.fitted.smooth
    sd = sd * sd_factor
    u = ((state.best - mean) / sd).numpy()
    expected = sd.numpy() * (u * stats.norm.cdf(u) + stats.norm.pdf(u))
    assert automatic(state).rate(where).values.exp().numpy() == pytest.approx(expected, rel=1e-5)


holds("tempered improvement")(lambda: assert_ei_with(0.5, room=50))
holds("greedy endgame")(lambda: assert_ei_with(0.25, room=5))
holds("other basins")(lambda: test_parts.test_a_resolved_basin_is_left_until_the_endgame(0, 0.8))
holds("filling a plateau")(
    test_exploring.test_a_hole_in_a_plateau_is_found_more_often_than_by_chance
)


def smooth_model_is_used(size):
    points = uniform(size, 3)
    x = 4 * points - 2
    values = (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(-1)
    batch = knowing(points[:, :10], values[:, :10], noisy=False)
    used = []
    for at in range(10, size):
        batch.history.add(points[:, at : at + 1], values[:, at : at + 1, None])
        used.append(
            (bool(batch.search._cube.fit().fitted.smooth), batch.search._cube._fitters[0]._fit)
        )
    return used


@holds("smooth model")
def a_polynomial_valley_gets_the_smooth_model():
    assert smooth_model_is_used(50)[-1][0]


@holds("early choice of the smooth model")
def it_does_so_before_its_likelihood_has_caught_up():
    assert any(used and fit.loss[0] > fit.loss[1] for used, fit in smooth_model_is_used(50))


# The global search under noise.


@holds("scale under noise")
def a_steep_objective_is_modelled_on_a_curved_scale():
    points = uniform(80, 2)
    means = (points - 0.4).square().sum(-1).mul(12).exp()
    fitted = knowing(points, means * (1 + 0.1 * normal(80))).search._cube.fit().fitted
    assert fitted.unit < 5 * means.quantile(0.75)


@holds("varying noise")
def a_noisy_half_of_the_space_is_known_as_such():
    points = torch.linspace(0, 1, 12).double().repeat(8).view(1, -1, 1)
    errors = normal(96) * torch.where(points[..., 0] > 0.5, 0.1, 0.01)
    fitted = knowing(points, (points[..., 0] - 0.5).abs() + errors).search._cube.fit().fitted
    calm, noisy = fitted.noise_at(points.new_tensor([[[0.1], [0.9]]]))[0]
    assert noisy > 3 * calm


@holds("several visits per fit")
def one_fit_plans_several_points():
    points = uniform(60, 2)
    assert len(asked(knowing(points, bowl(3 * points) + 0.1 * normal(60)))) >= 4


@holds("filling a noisy plateau")
def flat_noise_is_searched_where_nothing_is_known():
    points = visited(finish("auto", lambda x: 0 * x[..., 0], [(0, 1)] * 2, 70, noise=0.1))[:60]
    assert torch.cdist(uniform(2000, 2)[0], points).amin(1).mean() < 0.08


# Many results at once.


@holds("spreading a long plan")
def fifty_workers_get_many_different_points():
    points = uniform(50, 3)
    batch = knowing(points, bowl(5 * points - 2) + 0.1 * normal(50))
    slots = batch.ask(50)
    assert len(batch.points(slots)[slots >= 0].unique(dim=0)) >= 22


@holds("fresh fit after many results")
def the_scale_follows_what_one_large_round_shows():
    points = uniform(88, 2)
    means = (points - 0.4).square().sum(-1).mul(12).exp()
    batch = knowing(points[:, :8], 5 * points[:, :8, 0] + 0.1 * normal(8))
    batch.search._cube.fit()
    batch.history.add(points[:, 8:], (means * (1 + 0.1 * normal(88)))[:, 8:, None])
    assert batch.search._cube.fit().fitted.unit < 10 * means.quantile(0.75)


@pytest.mark.parametrize(("dimension", "afresh"), [(6, True), (12, False)])
def test_a_large_noisy_round_gets_a_fresh_fit_only_in_few_variables(dimension, afresh):
    points, values = uniform(80, dimension), normal(80)
    batch = knowing(points[:, :20], values[:, :20])
    batch.search._cube.fit()
    batch.history.add(points[:, 20:], values[:, 20:, None])
    with patch.object(WarmFit, "fresh", autospec=True, side_effect=WarmFit.fresh) as fresh:
        batch.search._cube.fit()
    assert fresh.called == afresh


@holds("middle of the best results")
def a_table_in_many_variables_gives_an_answer_better_than_its_rows():
    best = 0.3 + 0.4 * uniform(20)[0]
    points = best + 0.1 * normal(400 * 20).view(1, 400, 20)
    gaps = (points - best).square().sum(-1)
    answer = knowing(points, gaps + 0.1 * normal(400)).search.recommend()
    assert (answer - best).square().sum() < 0.6 * gaps.min()


# The trust region.


@holds("trust region")
def many_variables_are_searched_well():
    turn = torch.tensor(stats.special_ortho_group.rvs(30, random_state=0) * np.logspace(0, 0.5, 30))
    best = 0.2 + 0.6 * uniform(30)[0]

    def left(x):
        return ((x - best) @ turn).square().sum(-1) / ((0.5 - best) @ turn).square().sum()

    batch = finish("auto", left, [(0, 1)] * 30, 300, noise=0.03, runs=range(2), x0=[0.5] * 30)
    assert left(answers(batch)).max() < 0.1


@holds("shape from the curvature")
def the_region_grows_narrow_across_a_valley():
    def valley(x):
        return bowl(x) + 30 * (x[..., 0] - 1) ** 2

    batch = finish("auto", valley, [(-2, 3)] * 10, 300, noise=0.1)
    widths = batch.search._region.ellipsoid.widths[0]
    assert widths[0] < 0.5 * widths[1:].min()


def a_round_around(centre, batch):
    region = with_region(batch, centre)
    region.rounds = 5
    visits = region.propose(1, None)
    return visits.points[visits.replications > 0]


@holds("mirror image in each round")
def each_point_of_a_round_has_its_opposite():
    points = a_round_around([0.5] * 3, knowing(uniform(5, 3), normal(5)))
    corners = points[(points != 0.5).any(-1)] - 0.5
    assert (corners @ corners.T).div(corners.square().sum(-1)).amin(1).max() < -0.9


@holds("keeping from bounds")
def no_point_of_a_round_touches_a_bound():
    assert a_round_around([0.1] * 6, knowing(uniform(5, 6), normal(5))).min() > 0.03


@holds("keeping from failures")
def a_round_stays_out_of_a_failing_half():
    points = uniform(600, 3)
    batch = knowing(points, normal(600).where(points[..., 0] < 0.6, math.nan))
    assert a_round_around([0.5] * 3, batch)[:, 0].max() < 0.65


@holds("first refits")
def the_first_model_knows_that_noise_rules():
    region = with_region(knowing(0.3 + 0.4 * uniform(60, 12), normal(60)), [0.5] * 12)
    region._shape, region.rounds = region._kinds.first_shape(TUNING.first_width)[None], 1
    model = region.fit().objectives
    assert model.one_value * model.unit.square() > 0.4


@holds("cutting outliers back")
def one_wild_value_hardly_turns_the_slope():
    points = 0.3 + 0.4 * uniform(80, 4)
    values = points[..., 0] + 0.01 * normal(80)
    values[0, points[0, :, 1].argmax()] += 3
    region = with_region(knowing(points, values), [0.5] * 4)
    slope = region.fit().gradients(points.new_zeros(1, 1, 4))[0, 0, 0]
    assert slope[0] > 0.96 * slope.norm()


@holds("bounds as curvature")
def a_slope_into_a_bound_narrows_the_region_there():
    points = uniform(120, 3) * torch.tensor([0.3, 1, 1])
    batch = knowing(points, 5 * points[..., 0] + bowl(2 * points[..., 1:]) + 0.01 * normal(120))
    step = LocalStep(batch.task, with_region(batch, [0.02, 0.5, 0.5]).fit())
    assert step.directions[0, 0, -1].abs() > 0.9  # the direction of the greatest curvature


@holds("polls")
def an_objective_that_ignores_its_seed_gets_moves_of_one_variable():
    points = visited(finish("auto", bowl, [(-2, 3)] * 10, 120, noisy=True))
    assert ((points.unsqueeze(1) != points).sum(-1) == 1).any(1).sum() >= 20


@holds("trust region without noise")
def a_long_exact_run_goes_on_in_rounds_as_close_as_it_has_come():
    points = 1 / 3 + (uniform(600, 6) - 1 / 3) * torch.logspace(0, -3, 600).unsqueeze(1)
    new = asked(past_its_share(knowing(points, bowl(3 * points), noisy=False)))
    assert len(new) >= 7
    assert (new - 1 / 3).abs().max() < 0.01


@holds("design near the start")
def in_many_variables_the_design_lies_near_the_start():
    points = visited(finish("auto", bowl, [(0, 10)] * 7, 40, noise=0.1, x0=[2] * 7))[:8]
    assert points.max() <= 6


@holds("ratio test")
def a_step_that_breaks_its_promise_shrinks_the_region():
    points = 0.5 + 0.1 * normal(12 * 10).view(1, 12, 10)
    batch = knowing(points, points.sum(-1), noisy=False)
    region = with_region(batch, [0.5] * 10)
    region.advance(region.fit())
    new = region.ellipsoid.centre + 0.01 * normal(30).view(1, 3, 10)
    batch.history.add(new, new.new_full((1, 3, 1), 5.5))  # the models expected about 3
    assert region._record.trust(LocalStep(batch.task, region.fit())) == 0.25


@holds("restarts")
def a_region_that_has_stalled_in_the_shallower_well_finds_the_deeper():
    points = 0.2 + 0.01 * normal(80).view(1, 40, 2)
    batch = knowing(points, two_wells(points), 0 * points[..., 0], limit=1, noisy=False, budget=110)
    driven(batch, lambda x, _: [two_wells(x), 0 * x[..., 0]])
    assert two_wells(batch.answer()) < -0.9


# Taking turns.


def two_wells(x):
    near, far = (x - 0.2).square().sum(-1), (x - 0.8).square().sum(-1)
    return -torch.maximum(0.6 * (-20 * near).exp(), (-20 * far).exp())


@holds("relocation")
def the_region_moves_to_a_deeper_well():
    points = uniform(100, 2)
    batch = knowing(points, two_wells(points) + 0.01 * normal(100))
    region = with_region(batch, [0.2, 0.2])
    region._shape, region.rounds = 0.02 * region._shape, 5
    batch.search._move(region, 1)
    assert two_wells(region.ellipsoid.centre) < -0.7


@holds("later global turns")
def the_global_search_gets_more_than_its_opening():
    points = uniform(6, 2)
    batch = knowing(points, two_wells(points), budget=250, common_seeds=True)
    driven(batch, lambda x, luck: [two_wells(x) + 0.05 * luck])
    assert batch.search._turns._used > 25


@holds("joint answer")
def the_answer_lies_between_those_of_both_models():
    batch = finish("auto", bowl, [(-2, 3)] * 3, 260, noise=1.0, runs=range(3))
    with batch.search._computing():
        state, models = (beliefs := batch.search._beliefs()).state, beliefs.models
        near, far = _local_answer(state, models, 0.7)[0], global_answer(state, 0.7)
    share = (batch.search.recommend() - near).norm(dim=1) / (far - near).norm(dim=1)
    assert 0.05 < share.median() < 1


@holds("the other region's answer as a rival")
def a_well_that_only_the_global_model_prefers_gets_its_chance():
    points = uniform(100, 2)
    batch = knowing(points, two_wells(points) + 0.01 * normal(100))
    region = with_region(batch, [0.2, 0.2])
    region._shape, region.rounds = 0.02 * region._shape, 5
    rivals = batch.search.rivals()
    assert rivals is not None
    both = torch.cat([batch.search.recommend(), rivals[:, 0]])
    assert sorted(both.mean(1).tolist()) == pytest.approx([0.2, 0.8], abs=0.05)


# Limits.


def cheapest_within_a_wait(dimension, budget, **options):
    """Each variable costs, and the wait is within its limit where their mean is at least ½."""

    def outputs(x, luck):
        cost = x.mean(-1) + (x - 0.5).square().mean(-1)
        return cost, (4 * (0.5 - x.mean(-1))).exp() * (1 + 0.1 * luck)

    start = torch.linspace(0.6, 1, dimension).double()
    nothing = start.new_zeros(1, 0)
    batch = knowing(
        start.expand(1, 0, -1), nothing, nothing, limit=1.0, budget=budget, start=start, **options
    )
    return driven(batch, outputs), outputs


@holds("trust region under limits")
def many_variables_are_searched_well_under_a_limit():
    batch, outputs = cheapest_within_a_wait(25, 240)
    cost, wait = outputs(batch.answer(), 0.0)
    assert wait < 1.02
    assert cost < 0.57
    assert batch.search._region.rounds


@holds("narrowing beside bounds")
def a_limit_that_pushes_towards_an_explosion_does_not_leave_the_region_wide():
    batch = finished(decisions.CASES["rush"][0](), "auto", 160, 3, "cpu")
    assert batch.search._region.ellipsoid.widths.mean() < 0.085


@holds("last approach")
def a_point_just_outside_a_limit_is_moved_a_small_step_inside():
    batch, outputs = cheapest_within_a_wait(6, 200)
    offers = batch.search.revised(torch.full((1, 6), 0.48, dtype=torch.float64))
    assert offers is not None
    waits = outputs(offers, 0.0)[1][0]
    assert (waits.diff() < 0).all()
    assert 0.85 < waits[-1] < waits[0] < 1.01


holds("link for an exact output")(
    lambda: (
        test_exact_limits.test_an_exact_output_is_linear_unless_it_explodes_and_then_its_logarithm(
            1
        )
    )
)


@holds("log link")
def a_wait_that_explodes_is_known_near_its_limit():
    points = uniform(40, 2)
    wait = (12 * (0.5 - points.mean(-1))).exp() * (1 + 0.1 * normal(40))
    state = knowing(points, points.sum(-1), wait, limit=1.0).search._cube.fit()
    missed, met = state.feasibility_terms[0](points.new_tensor([[[0.47] * 2, [0.53] * 2]])).values[
        0
    ]
    assert missed.exp() < 0.02 < 0.98 < met.exp()


# Several objectives.


def distances(x):
    return (x - 0.3).square().sum(-1), (x - 0.7).square().sum(-1)


@holds("trust region for a front")
def a_noisy_front_in_many_variables_is_searched_in_rounds():
    points = uniform(60, 12)
    first, second = distances(points)
    assert len(asked(past_its_share(knowing(points, first + 0.1 * normal(60), second)))) >= 26


def hypervolume_criteria(count):
    points = uniform(8, 2)
    cube = knowing(points, *distances(points), noisy=False).search._cube
    for cube.steps in range(count):
        state = cube.fit()
        yield state, hypervolume_improvement(state).terms[0].__self__


@holds("tempered hypervolume")
def the_hypervolume_criterion_explores_less_than_the_plain_one():
    ((_, criterion),) = hypervolume_criteria(1)
    mean, deviation = torch.full((1, 1, 2), -3.0).double(), torch.ones(1, 1, 2).double()
    plain = ko.acquisition.LogEHVI._score(criterion, mean, deviation)
    assert criterion._score(mean, deviation)[0] != plain[0]


@holds("outward reference point")
def in_some_steps_the_reference_point_lies_far_out():
    sums = []
    for state, _ in hypervolume_criteria(12):
        means = _means(state, state.fitted.sites.points)
        reference = _reference(state, means, means, doubts=means.std(1))
        sums.append(float((reference - means.amin(1)).div(means.std(1)).sum()))
    assert max(sums) > 3 * np.median(sums)


@holds("bolder with sure models")
def without_doubt_it_does_so_in_most_steps():
    outward = 0
    for state, _ in hypervolume_criteria(12):
        means = _means(state, state.fitted.sites.points)
        reference = _reference(state, means, means, doubts=0 * means.std(1))
        outward += bool((reference > 2 * means.amax(1) - means.amin(1)).all())
    assert outward > 6


# Levels of fidelity.


@holds("the best cheap points first")
def earlier_cheap_results_choose_the_first_expensive_run():
    x = uniform(30, 1)
    space = [(0, 1), ko.Fidelity([0, 1], costs=[1, 50])]
    points = torch.nn.functional.pad(x, (0, 1), value=0.25)
    batch = knowing(points, wave(x[..., 0]) + 3, space=space, noisy=False, budget=3)
    assert asked(batch)[0].tolist() == [x[0, wave(x).argmin(), 0], 0.75]


def with_levels(cheap, expensive=8, noisy=False):
    """Results of a wave at so many `expensive` points, and of `cheap` at these and others."""
    x = uniform(30, 1)
    space = [(0, 1), ko.Fidelity([0, 1], costs=[1, 10])]
    points = torch.cat([x[:, :expensive], x], 1)
    levels = torch.tensor([0.75] * expensive + [0.25] * 30, dtype=torch.float64).view(1, -1, 1)
    values = torch.cat([wave(x[:, :expensive, 0]), cheap(x[..., 0])], 1)
    return knowing(torch.cat([points, levels], -1), values, space=space, noisy=noisy)


def wave(x):
    return (14 * x).sin() + x


def misfit(batch):
    x = torch.linspace(0.05, 0.95, 40).double()
    mean = batch.search._cube.fit().fitted.model.moments(torch.stack([x, 0 * x + 0.75], 1)[None])[0]
    return 1 - stats.spearmanr(mean[0], wave(x)).statistic


@holds("aligning a far level")
def a_cheap_level_in_other_units_still_helps():
    for factor, offset in [(1e-4, 1e4), (1e3, -1e6), (1e-9, 5)]:
        assert (
            misfit(with_levels(lambda x, a=factor, b=offset: a * wave(x) + b, expensive=4)) < 0.02
        )


@holds("thorough refits")
def a_cheap_level_that_runs_the_other_way_still_helps():
    assert misfit(with_levels(lambda x: 0.5 * x - wave(x), expensive=5)) < 0.02


@holds("dropping a level")
def an_unrelated_level_is_dropped():
    result = PAIRS["Branin, unrelated"].problem(with_cheap=True).optimize(20, seed=0)
    assert "was dropped" in result.message


@holds("second opinion")
def a_plain_model_of_the_last_level_is_fitted_too():
    batch = with_levels(wave)
    while not batch.search._cube.steps:
        slots = batch.ask()
        batch.tell(slots, wave(batch.points(slots)[..., :1]))
    assert batch.search._cube._second.fitters[0]._fit.fits
