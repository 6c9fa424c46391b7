import itertools
import pickle

import numpy as np
import pytest
import torch
from botorch.test_functions import synthetic

import krigopt_gpu as ko
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space

get = ko.problems.get
SOLVED = [get(name) for name in ko.problems.names() if get(name).optimum is not None]
SOLVED += [
    get(name, dimension=stations)
    for name in ("production-line", "short-production-line", "queueing-network")
    for stations in (1, 2, 3)
]
FUNCTIONS = [each for each in SOLVED if not each.noisy and not each.maximize]


def random_points(problem, count):
    space = Space(problem.space)
    return space.to_numbers(Streams.for_runs(0).uniform(count, space.dimension)[0])


@pytest.mark.parametrize("problem", SOLVED, ids=lambda problem: problem.name)
def test_no_neighbour_and_no_random_point_beats_the_optimum(problem):
    space = Space(problem.space)
    best = as_float64(space.from_user(problem.optimum_at))
    steps = torch.diag(as_float64([1 if levels else 1e-3 for levels in space.value_counts]))
    near = space.to_numbers(space.to_unit(torch.cat([best + steps, best - steps])))
    points = torch.cat([near, random_points(problem, 5000 if problem in FUNCTIONS else 3)])
    meets_limits = (problem.true_outputs(points)[:, 1:] >= 0.95).all(1)
    assert problem.gap(problem.optimum_at) == pytest.approx(0, abs=1e-6)
    assert problem.gap(points)[meets_limits].min() >= 0


@pytest.mark.parametrize(
    ("problem", "theirs"),
    [
        (get("branin"), synthetic.Branin()),
        (get("hartmann6"), synthetic.Hartmann()),
        (get("rosenbrock4"), synthetic.Rosenbrock(4)),
        (get("six-hump-camel"), synthetic.SixHumpCamel()),
        (get("ackley", dimension=5), synthetic.Ackley(5)),
        (get("griewank", dimension=5), synthetic.Griewank(5)),
        (get("rastrigin", dimension=5), synthetic.Rastrigin(5)),
    ],
)
def test_functions_equal_botorchs(problem, theirs):
    points = random_points(problem, 50)
    assert torch.allclose(problem.true_value(points), theirs(points), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "x", "expected"),
    [
        ("goldstein-price", [1.8, 0.2], 84),
        ("goldstein-price", [1.2, 0.8], 840),
        ("goldstein-price", [-0.6, -0.4, 0], 33),
        ("himmelblau", [-3.77931, -3.28319], 0),
        ("mirrored-rosenbrock", [2, 1], 2501),
        ("shekel", [2.84129, 3.80849], -1.46424),
        ("shekel", [2.09217, 8.48466], -1.04782),
        ("wave", [-1.5, 0], -2.352409615),
        ("wave", [0, 2 * np.pi], -1),
        ("chain", [0.481715] * 50, 1.515966),
        ("damped-sine", [0.46794], -1.712891),
        ("three-wells", [2.5, 0], -1.998),
        ("valley", [0.6, 0.5], 0.0221),
        ("trough", [1, 2], 1.12),
        ("ellipsoid", [1, 2, 3], 36),
        ("step", [0.49, -0.5, 1.7], 5),
        ("schwefel-ridge", [1, 2, -3], 10),
        ("schaffer", [0, 1, 1], 2 * (np.sin(50) ** 2 + 1)),
        ("sinus", [np.pi / 3, np.pi / 3], 0.75),
    ],
)
def test_functions_have_their_known_values(name, x, expected):
    assert get(name, dimension=len(x))(x) == pytest.approx(expected, abs=1e-5)


def test_functions_run_on_a_device(device):
    for problem in [*FUNCTIONS, get("sphere", noise=1, noise_kind="position")]:
        x, seeds = random_points(problem, 3), torch.arange(3)
        there = problem.outputs(x.to(device), seeds.to(device))
        assert torch.allclose(there.cpu(), problem.outputs(x, seeds))


@pytest.mark.parametrize(
    ("kind", "deviation"), [("absolute", 0.2), ("relative", 0.5), ("position", 0.2)]
)
def test_noise_has_the_stated_deviation(kind, deviation):
    problem = get("sphere", noise=0.2, noise_kind=kind)
    values = problem.fun(as_float64([[0.5, 1.5]]).expand(20_000, -1), torch.arange(20_000))
    assert values.std() == pytest.approx(deviation, rel=0.02)
    assert values.mean() == pytest.approx(problem.true_value([0.5, 1.5]), abs=0.015)


def test_noise_by_position_ranges_from_half_to_one_and_a_half():
    problem, plain = get("sphere", noise=1, noise_kind="position"), get("sphere", noise=1)
    for place, factor in [(0.5, 1.5), (-0.5, 0.5)]:
        x = [place, place]
        assert problem(x, 3) - 0.5 == pytest.approx(factor * (plain(x, 3) - 0.5))


def test_scaled_values_run_from_zero_to_one():
    problem = get("sphere", bounds=(-1, 2), scaled=True)
    assert (problem([0, 0]), problem([1, 1]), problem([2, 2])) == (0, 0.25, 1)
    assert problem.name == "sphere(bounds=(-1, 2), scaled=True)"


def test_bounds_that_cut_off_the_optimum_make_it_unknown():
    assert get("sphere", bounds=(1, 2)).optimum is None


def test_no_function_lets_a_local_method_start_at_its_optimum():
    for problem in FUNCTIONS:
        start = np.mean(problem.space, 1) if problem.x0 is None else problem.x0
        assert problem.gap(start) > 1e-3


@pytest.mark.parametrize("name", ko.problems.names())
def test_every_problem_goes_to_minimize_and_to_another_process(name):
    problem = pickle.loads(pickle.dumps(get(name)))
    options = {"budget": 2, "method": "random", "seed": 0, "objective": problem.objective}
    results = [
        ko.minimize(fun, problem.space, vectorized=vectorized, **options)
        for fun, vectorized in itertools.product([problem, problem.fun], [False, True])
    ]
    for result in results:
        assert (result.noisy, result.nfev) == (problem.noisy, 2)
        assert result.fun == pytest.approx(results[0].fun)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("inventroy", {}, "Did you mean 'inventory'"),
        ("inventory", {"noise": 1}, "option='noise' is unknown"),
        ("sphere", {"dimensions": 3}, "Did you mean 'dimension'"),
        ("branin", {"dimension": 3}, "dimension must be 2"),
        ("rosenbrock", {"dimension": 1}, "dimension must be a whole number"),
        ("production-line", {"dimension": 5}, "from 1 to 4"),
        ("sphere", {"noise": -1}, "noise must"),
        ("sphere", {"noise_kind": "realtive"}, "Did you mean 'relative'"),
        ("sphere", {"bounds": (2, 1)}, "reversed"),
        ("sphere", {"x0": [1]}, "x0 must hold"),
    ],
)
def test_bad_options_are_refused_by_name(name, options, words):
    with pytest.raises(ValueError, match=words):
        get(name, **options)
