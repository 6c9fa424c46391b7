import math

import pytest
import torch

from krigopt_gpu.methods.evolution import Evolution, Gaussian, Tournament
from krigopt_gpu.methods.population import base as population
from krigopt_gpu.methods.population.annealing import Annealing
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.space import Categorical, Integer
from tests.methods.driving import answers, bowl, finish
from tests.pretend_device import COUNTS, pretending

BOX = [(-5, 4)] * 3
TENSOR_METHODS = ["cma-es", "de", "pso", "annealing", "es", "ga"]


@pytest.mark.parametrize(
    ("repair", "expected"),
    [
        ("mirror", [0.2, 0.7, 0.4, 0.3, 0.5]),
        ("wrap", [0.8, 0.3, 0.4, 0.3, 0.5]),
        ("clip", [0, 1, 0.4, 1, 0]),
    ],
)
def test_a_repair_copes_with_overshoots_wider_than_the_box(repair, expected):
    points = torch.tensor([[[-0.2, 1.3, 0.4, 2.3, -1.5]]], dtype=torch.float64)
    inside = population.bring_inside(points, repair, Streams.for_runs(0))
    assert inside.flatten().tolist() == pytest.approx(expected)


def test_the_random_repair_is_uniform_and_leaves_good_coordinates_alone():
    points = torch.tensor([1.01, 0.4], dtype=torch.float64).expand(1, 4000, 2)
    moved, kept = population.bring_inside(points, "random", Streams.for_runs(0))[0].T
    assert [moved.mean(), moved.var()] == pytest.approx([1 / 2, 1 / 12], abs=0.015)
    assert (kept == 0.4).all()


@pytest.mark.parametrize(
    "method",
    [*TENSOR_METHODS, Evolution(mutation=Gaussian(correlated=True), mating=Tournament())],
    ids=[*TENSOR_METHODS, "correlated"],
)
def test_400_runs_take_about_the_operations_and_synchronizations_of_4(method):
    def counts(runs):
        with pretending() as device:
            budget = 16 if method == "annealing" else 48
            finish(method, bowl, BOX, budget, runs=range(runs), device=device)
            return COUNTS.operations, COUNTS.synchronizations

    (few, few_waits), (many, many_waits) = counts(4), counts(400)
    # With more runs the history's hash table meets longer collisions, and some run repeats a point.
    assert many < 1.5 * few
    assert many_waits < 2 * few_waits


@pytest.mark.parametrize("method", [*TENSOR_METHODS, "memetic"])
def test_under_noise_the_answer_is_well_below_the_noise(method):
    batch = finish(method, bowl, BOX[:2], 300, noise=1.0, runs=range(12))
    assert bowl(answers(batch)).median() < 0.5


@pytest.mark.parametrize("method", ["de", "pso", "es", "ga"])
def test_tenfold_noise_in_a_mediocre_region_misleads_few_runs(method):
    count = iter(range(10**6))

    def fun(x):
        luck = Streams.for_runs(next(count), range(len(x))).normal(x.shape[1])
        return torch.where(x[..., 0] < -2, 3 + 3 * luck, bowl(x) + 0.3 * luck)

    batch = finish(method, fun, BOX[:2], 500, noisy=True, runs=range(60))
    assert (answers(batch)[:, 0] > -2).double().mean() >= 0.75


@pytest.mark.parametrize("method", ["de", "pso", "es", Annealing("hill-climbing", moves=4)])
def test_converging_before_the_budget_ends_is_reported(method):
    batch = finish(method, bowl, BOX[:1], 20_000)
    assert "converged" in batch.ending
    assert batch.spent < 10_000
    assert answers(batch).item() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("method", ["de", "pso", "memetic"])
def test_categories_are_refused_before_any_evaluation(method):
    with pytest.raises(ValueError, match=r"'rule' is categorical.*'auto'"):
        finish(method, pytest.fail, {"size": (0, 1), "rule": Categorical(["a", "b"])}, 50)


@pytest.mark.parametrize("method", ["es", "ga", "annealing"])
def test_the_others_solve_a_mixed_space(method):
    def fun(x):
        return (x[..., 0] - 1) ** 2 + (x[..., 1] - 7) ** 2 / 10 + (x[..., 2] != 3)

    space = [(-5, 4), Integer(0, 20), Categorical(list("abcde"))]
    values = fun(answers(finish(method, fun, space, 250, runs=range(20))))
    assert values.median() < 0.01


def test_a_population_that_fails_everywhere_at_first_keeps_looking():
    def fun(x):
        return torch.where((x > 0).all(-1), bowl(x), math.nan)

    for method in ("de", "pso", "es", "ga"):
        batch = finish(method, fun, [(-6, 2)] * 2, 600, runs=range(20))
        assert (bowl(answers(batch)) < 0.1).double().mean() >= 0.8, method


def test_a_class_in_place_of_a_method_gets_the_remedy():
    with pytest.raises(TypeError, match=r"Write Annealing\(\)"):
        finish(Annealing, bowl, [(0, 1)], 5)
