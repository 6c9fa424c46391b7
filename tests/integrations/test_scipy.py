"""`scipy_method` through `scipy.optimize.minimize`, beside SLSQP."""

import functools

import numpy as np
import pytest
from scipy import optimize

import krigopt_gpu as ko

BOX = [(-2, 2), (-2, 2)]
BELOW = {
    "dict": {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (0.5,)},
    "equality": [{"type": "eq", "fun": lambda x: x.sum() - 0.5}],
    "linear": optimize.LinearConstraint([1, 1], ub=0.5),
}


def bowl(x, centre=1.0):
    return (x[0] - centre) ** 2 + 2 * (x[1] - 0.5) ** 2


def minimize(fun=bowl, x0=(0, 0), bounds=BOX, options=(), **arguments):
    options = {"maxfev": 16, "seed": 0, "noisy": False, **dict(options)}
    method = ko.integrations.scipy_method
    return optimize.minimize(fun, x0, bounds=bounds, method=method, options=options, **arguments)


def test_it_takes_args_and_bounds_and_gives_scipys_result():
    found = minimize(args=(-1.0,), bounds=optimize.Bounds(-2, 2))
    assert isinstance(found, optimize.OptimizeResult)
    assert found.x == pytest.approx([-1, 0.5], abs=0.02)
    assert (found.success, found.status, found.nfev, found["fun"]) == (
        True,
        0,
        16,
        bowl(found.x, -1),
    )
    assert found.result.history.iloc[0, :2].tolist() == [0, 0]
    assert "nfev: 16" in repr(found)


@pytest.mark.parametrize("name", BELOW)
def test_constraints_mean_what_they_do_to_slsqp_even_from_a_start_outside(name):
    expected = optimize.minimize(bowl, [2, 2], bounds=BOX, constraints=BELOW[name], method="SLSQP")
    found = minimize(x0=[3, 2], constraints=BELOW[name])
    assert found.x == pytest.approx(expected.x, abs=0.02)
    assert (found.result.history[["x0", "x1"]].sum(axis=1) < 0.5 + 1e-9).all()


def test_both_kinds_of_callback_follow_the_run_and_may_stop_it():
    points, values = [], []

    def watch(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 4:
            raise StopIteration

    found = minimize(callback=points.append, options={"maxiter": 6})
    assert len(points) == 6
    assert points[-1].tolist() == found.x.tolist()
    stopped = minimize(callback=watch, options={"maxiter": 6})
    assert values == [bowl(x) for x in points[:4]]
    assert (stopped.nfev, stopped.success, stopped.status) == (4, False, 99)


def test_a_bound_may_be_a_variable_of_ours():
    found = minimize(x0=[0.4, 0], bounds=[ko.Integer(-3, 3), (-2, 2)])
    assert found.x == pytest.approx([1, 0.5], abs=0.02)


def test_a_run_without_a_value_is_no_success():
    found = minimize(lambda x: np.nan, options={"maxfev": 3})
    assert (found.success, found.status) == (False, 1)


def test_what_it_cannot_use_is_named():
    with pytest.warns(optimize.OptimizeWarning, match=r"maxfevs. Did you mean 'maxfev'"):
        minimize(options={"maxfev": 2, "maxfevs": 5})
    with pytest.raises(ValueError, match=r"bounds must give a finite \(low, high\)"):
        minimize(bounds=None)
    with pytest.raises((TypeError, ValueError), match=r"'x1'.*finite"):
        minimize(bounds=[(0, 1), (0, None)])
    with pytest.raises(ValueError, match="maxfev must be"):
        minimize(options={"maxfev": 0})


def test_the_objective_keeps_the_seed_that_the_user_gave_it():
    seen = []

    def simulate(x, seed=3, centre=1.0):
        seen.append(seed)
        return bowl(x, centre)

    for fun, args, seed in [
        (simulate, (7, 0.5), 7),
        (functools.partial(simulate, seed=8), (), 8),
        (simulate, (), 3),
    ]:
        seen.clear()
        found = minimize(fun, args=args, options={"maxfev": 6, "noisy": None})
        assert (set(seen), found.result.noisy) == ({seed}, False)


def test_an_objective_that_lacks_a_seed_gets_those_of_the_run():
    seen = set()
    minimize(lambda x, seed: seen.add(seed) or bowl(x), options={"maxfev": 4, "noisy": None})
    assert len(seen) == 4
