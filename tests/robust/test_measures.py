import inspect
import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given, strategies

import krigopt_gpu as ko
from krigopt_gpu.problems.functions import three_wells
from krigopt_gpu.robust import MeanDeviation, SignalToNoise, WorstCase
from tests.methods.driving import answers, finish

BOX = [(-5, 5)] * 2
# The narrow, the middle and the wide well.
CENTRES = torch.tensor([[-2.5, 2.5], [2.5, 0], [-2.6, -2.6]], dtype=torch.float64)
DEPTHS, WIDTHS = np.array([2.5, 1.998, 1.5]), np.array([0.3, 0.6, 1.0])


def plane(x):
    return 3 * x[0] - 4 * x[1]


@pytest.mark.parametrize(
    ("tolerance", "printed"),
    [(0.1, [-2.237, -1.943, -1.485]), (0.3, [-0.92, -1.556, -1.371]), (1, [0, -0.124, -0.552])],
)
def test_the_worst_case_of_a_well_has_a_closed_form(tolerance, printed):
    values = WorstCase(three_wells, BOX, tolerance, vectorized=True)(CENTRES).tolist()
    assert values == pytest.approx(-DEPTHS * np.exp(-((tolerance / WIDTHS) ** 2)), abs=1e-5)
    assert values == pytest.approx(printed, abs=5e-4)


@pytest.mark.parametrize("sampling", ["latin", "monte-carlo"])
@pytest.mark.parametrize(
    ("sd", "printed"),
    [
        (0.03, [-2.463, -1.991, -1.498]),
        (0.3, [-1.021, -1.454, -1.322]),
        (0.5, [-0.583, -0.987, -1.091]),
    ],
)
def test_so_have_its_mean_and_deviation(sd, printed, sampling):
    mean = -DEPTHS * WIDTHS**2 / (WIDTHS**2 + sd**2)
    square = DEPTHS**2 * WIDTHS**2 / (WIDTHS**2 + 2 * sd**2)
    exact = -0.25 * DEPTHS + 0.75 * (mean + np.sqrt(square - mean**2))
    assert exact == pytest.approx(printed, abs=5e-4)
    options = {"samples": 100_000, "weights": (0.25, 0.75), "sampling": sampling}
    robust = MeanDeviation(three_wells, BOX, sd, vectorized=True, **options)
    assert robust(CENTRES).tolist() == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize(
    ("measure", "sizes"), [(WorstCase, (0.1, 0.3, 1)), (MeanDeviation, (0.03, 0.2, 0.6))]
)
def test_the_answer_moves_from_the_narrow_well_to_the_wide_one(measure, sizes):
    method = ko.methods.DifferentialEvolution(40, "rand/1")
    for size, centre in zip(sizes, CENTRES, strict=True):
        robust = measure(three_wells, BOX, size, vectorized=True)
        batch = finish(
            method,
            lambda x, f=robust: f(x.flatten(0, 1)).reshape(len(x), -1),
            BOX,
            1600,
            runs=range(12),
        )
        ends = answers(batch)
        assert (ends[robust(ends).argmin()] - centre).norm() < 0.2


def test_no_tolerance_is_the_plain_objective():
    robust = WorstCase(plane, BOX, 0)
    plain, wrapped = (ko.minimize(f, BOX, budget=40, method="de", seed=0) for f in (plane, robust))
    assert robust.calls == 1
    assert plain.history["value"].equals(wrapped.history["value"])


@given(strategies.floats(0, 3), strategies.floats(0, 3), strategies.booleans())
def test_the_worst_case_of_a_plane(first, second, maximize):
    loss = (3 * first + 4 * second) * (-1 if maximize else 1)
    assert WorstCase(plane, BOX, [first, second], maximize=maximize)([1, 2]) == pytest.approx(
        loss - 5
    )


def test_the_centre_and_samples_find_peaks_that_corners_miss():
    def peak(x):
        return -((x[0] - 0.4) ** 2)

    values = [
        WorstCase(peak, BOX[:1], 1, **options)([0])
        for options in ({"centre": False}, {}, {"samples": 100})
    ]
    assert values == pytest.approx([-0.36, -0.16, 0], abs=1e-3)


@pytest.mark.parametrize("distribution", ["normal", "uniform"])
def test_the_deviation_of_a_plane_counts_against_it_in_either_direction(distribution):
    for sign in (1, -1):
        options = {"samples": 3000, "deviations": 2, "distribution": distribution}
        robust = MeanDeviation(plane, BOX, 0.1, maximize=sign < 0, **options)
        assert robust([1, 2]) == pytest.approx(-5 + sign * 2 * 0.5, abs=0.03)


def test_taguchis_ratios():
    values = np.array([12 + 0.3 * a + 0.4 * b for a in (-1, 1) for b in (-1, 1)])
    for target, squares in [(0, values**2), (11, (values - 11) ** 2), (math.inf, values**-2)]:
        ratio = SignalToNoise(plane, BOX, 0.1, target=target)
        assert ratio([4, 0]) == pytest.approx(-10 * np.log10(squares.mean()))
    assert SignalToNoise(plane, BOX, 1, array=[[0, 1], [2, 0]])([0, 0]) == pytest.approx(
        -10 * math.log10(26)
    )
    assert math.isfinite(SignalToNoise(lambda x: 0, BOX, 1)([0, 0]))


def test_the_default_noise_array_is_orthogonal():
    array = SignalToNoise(sum, [(0, 1)] * 7, 0.1).array
    assert torch.equal(array.T @ array, 8 * torch.eye(7).double())
    assert (array.sum(0) == 0).all()


def test_named_variables_stray_each_in_its_own_way():
    space = {
        "bore": ko.Real(1, 9, step=1),
        "staff": ko.Integer(1, 9),
        "rule": ko.Categorical(["a", "b"]),
        "heat": (20, 20),
    }
    x, seen = {"bore": 9.0, "staff": 3, "rule": "b", "heat": 20.0}, []

    def reached(tolerance, **options):
        seen.clear()
        WorstCase(lambda x: seen.append(x) or 0, space, tolerance, centre=False, **options)(x)
        return [sorted({point[name] for point in seen}) for name in space]

    assert reached(0.25) == [[8.75, 9.25], [3], ["b"], [20]]
    assert reached(0.25, clip=True)[0] == [8.75, 9]
    assert reached({"staff": 1, "heat": 5}) == [[9], [2, 4], ["b"], [15, 25]]
    assert reached({"heat": 0.1}, relative=True)[3] == [18, 22]
    assert type(seen[0]["staff"]) is int


def test_a_simulation_keeps_its_seed_and_is_reproducible():
    seeds = []

    def simulate(x, seed):
        seeds.append(seed)
        return plane(x) + np.random.default_rng(seed).normal()

    assert "seed" not in inspect.signature(WorstCase(plane, BOX, 1)).parameters
    WorstCase(simulate, BOX, 1)([0, 0], seed=7)
    assert seeds == [7] * 5
    robust = MeanDeviation(simulate, BOX, 0.1, samples=6)
    assert robust([0, 0], seed=1) == robust([0, 0], seed=1) != robust([0, 0], seed=2)
    assert len(set(seeds[-6:])) == 6
    assert ko.minimize(robust, BOX, budget=20, method="random", seed=0).noisy


def test_one_fresh_perturbation_a_call_estimates_the_mean():
    robust = MeanDeviation(
        lambda x: x[:, 0] ** 2, BOX, 2, samples=1, deviations=0, fresh=True, vectorized=True
    )
    assert robust(torch.zeros(20_000, 2), torch.arange(20_000)).mean() == pytest.approx(4, rel=0.03)


def test_other_outputs_are_averaged_and_one_failure_fails_the_whole():
    def simulate(x):
        return None if x[0] > 4 else {"cost": plane(x), "late": x[1] > 0}

    robust = WorstCase(simulate, BOX, 1, centre=False, objective="cost")
    assert robust([0, 0]) == {"cost": 7, "late": 0.5}
    assert math.isnan(robust([3.5, 0])["cost"])
    assert math.isnan(WorstCase(lambda x: -math.inf if x[0] > 0 else 1, BOX, 1)([0, 0]))


def test_outputs_that_are_no_numbers_are_left_out_as_minimize_does():
    robust = WorstCase(lambda x: {"value": plane(x), "note": "ok", "trace": [1, 2]}, BOX, 1)
    assert robust([0, 0]) == {"value": 7}


def test_a_vectorized_function_may_fail_as_a_whole():
    assert WorstCase(lambda x: None, BOX, 1, vectorized=True)(CENTRES).isnan().all()


def test_it_travels_to_workers_and_to_devices(device):
    for measure in (WorstCase, MeanDeviation, SignalToNoise):
        robust = pickle.loads(
            pickle.dumps(measure(three_wells, BOX, 0.3, vectorized=True, clip=True))
        )
        assert torch.allclose(robust(CENTRES.to(device)).cpu(), robust(CENTRES))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: WorstCase(plane, BOX, -1), "tolerance.*at least 0, not -1"),
        (lambda: WorstCase(plane, BOX, [1, 2, 3]), "one number for each of"),
        (lambda: WorstCase(plane, {"width": (0, 1)}, {"widht": 1}), "Did you mean 'width'"),
        (lambda: WorstCase(plane, [ko.Categorical([1, 2])], [1]), "a category cannot stray"),
        (lambda: WorstCase(plane, [ko.Integer(1, 9)], 1), "Name the variables that stray"),
        (lambda: WorstCase(plane, [(0, 1)] * 20, 1), r"2\^20 corners.*corners=False"),
        (lambda: WorstCase("model.exe", BOX, 1), "fun must be a function"),
        (lambda: WorstCase(lambda x: {"cost": 1}, BOX, 1)([0, 0]), "objective='value' is not"),
        (lambda: WorstCase(lambda x: x, BOX, 1)([0, 0]), "must be one number"),
        (lambda: WorstCase(plane, BOX, 1)(torch.zeros(3, 1)), "a column for each of"),
        (lambda: MeanDeviation(plane, BOX, 1, weights=(1, 0.5)), "add up to 1"),
        (lambda: MeanDeviation(plane, BOX, 1, samples=1), "samples.*from 2"),
        (lambda: MeanDeviation(plane, BOX, 1, fresh=True)([0, 0]), "call it with a seed"),
        (lambda: SignalToNoise(plane, BOX, 1, array=[[1]]), "rows of 2 finite numbers"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()
