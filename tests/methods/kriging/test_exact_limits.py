"""Exact limits and many exact variables, against known optima and SciPy."""

import numpy as np
import pytest
import torch
from scipy import optimize

import krigopt_gpu as ko
from benchmarks.problems import designs
from benchmarks.problems.families import draw
from benchmarks.quality.designs import answers, feasible_values
from krigopt_gpu.methods.kriging.surrogates.links import LogLink
from tests.methods import driving


def wing(x):
    return {"drag": x[0] ** 2 + 2 * x[1] ** 2, "lift": x[0] + x[1] + x[0] * x[1]}


@pytest.mark.parametrize(("dimension", "limits"), [(5, 1), (5, 25)])
def test_the_corner_where_limits_meet_is_found_to_many_digits(dimension, limits):
    case = draw("corners", 0, dimension=dimension, limits=limits)
    assert feasible_values(case.problem, answers("auto", case.problem, 80, 1, "cpu")) < 1e-6


def test_a_design_that_misses_limits_which_explode_leads_to_the_lightest_spring():
    problem = designs.CASES["spring"][0]()
    weights = feasible_values(problem, answers("auto", problem, 100, 3, "cpu"))
    assert np.median(weights) < 1.02 * 0.012665
    assert np.isfinite(weights).all()


def test_rounds_of_fifty_beat_random_search_on_keanes_bump():
    """Random search reaches about −0.16."""
    problem = designs.bump()
    assert feasible_values(problem, answers("auto", problem, 600, 1, "cpu", 50)) < -0.25


def test_whole_and_real_variables_move_along_a_limit():
    def outputs(x):
        return {"value": x @ [3, 1, 2, 1.5], "wait": np.sum([9, 4, 6, 2] / x)}

    def least_with(first, second):  # the real ones share the rest by the roots of their prices
        rest = 2 - 9 / first - 4 / second
        return 3 * first + second + (12**0.5 + 3**0.5) ** 2 / rest if rest > 0 else np.inf

    space = [ko.Integer(1, 40), ko.Integer(1, 40), (1, 40), (1, 40)]
    result = ko.minimize(outputs, space, budget=70, limits={"wait": (None, 2)}, seed=0)
    assert result.success
    assert result.fun < 1.005 * min(least_with(a, b) for a in range(1, 41) for b in range(1, 41))


@pytest.mark.parametrize("lift", [1, 0.004])
def test_a_limit_with_equal_ends_is_met_to_a_millionth(lift):
    options = {"objective": "drag", "limits": {"lift": (lift, lift)}, "noisy": False, "seed": 0}
    result = ko.minimize(wing, [(0, 1)] * 2, budget=40, **options)
    equality = {"type": "eq", "fun": lambda x: wing(x)["lift"] / lift - 1}
    expected = optimize.minimize(
        lambda x: wing(x)["drag"], [0.5] * 2, constraints=equality, tol=1e-14
    )
    assert result.success
    assert wing(result.x)["lift"] == pytest.approx(lift, rel=1e-6)
    assert result.fun == pytest.approx(expected.fun, rel=0.02)
    assert f"lift = {lift:g} (to within {lift * 1e-6:.2g}): met" in str(result)


def test_equal_ends_under_noise_bring_one_warning_that_asks_for_a_band():
    def noisy(x, seed):
        return wing(x + np.random.default_rng(seed).normal(0, 0.01, 2))

    with pytest.warns(UserWarning, match=r"limits\['lift'\] has equal ends.*band") as caught:
        ko.minimize(noisy, [(0, 1)] * 2, budget=12, objective="drag", limits={"lift": (1, 1)})
    assert len(caught) == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_an_exact_output_is_linear_unless_it_explodes_and_then_its_logarithm(sign):
    powers = torch.linspace(-12, 12, 21, dtype=torch.float64).unsqueeze(0)
    for values in (powers, powers.exp()):
        shown, limits = 7 + sign * values, torch.tensor([-torch.inf, 7 + 2.0 * sign]).double()
        link = LogLink.of_exact(shown, limits, 21)
        latent = link._latent((shown - link.origin) / link.reach)
        assert torch.corrcoef(torch.cat([latent, powers]))[0, 1].abs() > 0.999


def test_twenty_exact_variables_end_closer_than_cobyqa():
    problem = draw("rugged", 0, kind="plain", shape="lopsided", conditioning=30).problem
    ours, theirs = (
        feasible_values(problem, answers(each, problem, 200, 1, "cpu"))
        for each in ("auto", "COBYQA")
    )
    assert ours < theirs


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_in_many_variables_the_first_points_stay_near_the_start(noise):
    batch = driving.finish("auto", driving.bowl, [(0, 10)] * 12, 40, noise=noise, x0=[2] * 12)
    # Uniform points lie 4.2 away.
    assert (driving.visited(batch)[:25] - 2).square().mean().sqrt() < 2.1
