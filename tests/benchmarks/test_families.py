import pytest
import torch

from benchmarks.problems.families import FAMILIES, draw
from krigopt_gpu.space import Space


def anywhere(problem, count):
    space, generator = Space(problem.space), torch.Generator().manual_seed(0)
    draws = torch.rand(count, space.dimension, generator=generator, dtype=torch.float64)
    return space.to_numbers(space.repair(draws))


@pytest.mark.parametrize("family", [name for name in FAMILIES if name not in ("fronts", "levels")])
@pytest.mark.parametrize("seed", range(4))
def test_no_feasible_point_beats_the_stated_optimum(family, seed):
    problem = draw(family, seed, dimension=2).problem
    outputs = problem.true_outputs(anywhere(problem, 4000))
    works = problem.goal.utility().met(outputs) & outputs[:, 0].isfinite()
    assert outputs[works, 0].min() >= problem.optimum - 1e-9


@pytest.mark.parametrize("family", ["bowls", "walls", "ridges", "stocks", "limits", "queues"])
@pytest.mark.parametrize("seed", range(3))
def test_replications_average_to_the_true_outputs(family, seed):
    problem = draw(family, seed, x0=True).problem
    start = torch.tensor([Space(problem.space).from_user(problem.x0)], dtype=torch.float64)
    values = problem.outputs(start.expand(4000, -1), torch.arange(4000))
    error = values.std(0) / 4000**0.5
    assert ((values.mean(0) - problem.true_outputs(start)[0]).abs() <= 4.5 * error + 1e-9).all()


def test_a_seed_fixes_a_problem_and_seeds_differ():
    sizes = [(case := draw("bowls", seed)).problem.dimension + case.budget for seed in (0, 1, 2, 0)]
    assert sizes[0] == sizes[3]
    assert len(set(sizes)) == 3
