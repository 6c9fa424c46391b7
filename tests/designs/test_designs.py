import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from krigopt_gpu import designs
from krigopt_gpu.designs.optimal import model_matrix

KINDS = ["plain", "maximin", "orthogonal"]


def resolution(design):
    """The fewest columns whose product is constant."""
    for length in range(1, design.shape[1] + 1):
        for columns in itertools.combinations(design.numpy().T, length):
            if np.ptp(np.prod(columns, axis=0)) == 0:
                return length
    return math.inf


def test_a_full_factorial_is_in_standard_order():
    design = designs.full_factorial([(0.1, 0.3), (10, 30)], [2, 3])
    assert design.tolist() == [[a, b] for b in (10, 20, 30) for a in (0.1, 0.3)]


@pytest.mark.parametrize(
    ("factors", "least", "points", "reached"),
    [
        (1, 3, 2, math.inf),
        (3, 3, 4, 3),
        (4, 3, 8, 4),
        (7, 3, 8, 3),
        (8, 4, 16, 4),
        (5, 5, 16, 5),
        (6, 5, 32, 6),
        (8, 5, 64, 5),
        (11, 5, 128, 5),
        (17, 5, 256, 5),
    ],
)
def test_fractions_are_as_small_as_the_known_ones(factors, least, points, reached):
    design = designs.fractional_factorial(factors, least)
    assert design.shape == (points, factors)
    assert resolution(design) == reached


@pytest.mark.parametrize(
    ("factors", "generators", "reached"),
    [
        (5, "AB AC", 3),
        (7, "ABC ACD BCD", 4),
        (8, "ABCD ABEF", 5),
        (9, "ACDFG BCEFG", 6),
        (10, "ABCG BCDE ACDF", 5),
    ],
)
def test_textbook_generators_give_their_resolution(factors, generators, reached):
    design = designs.fractional_factorial(factors, generators=generators.split())
    assert resolution(design) == reached


def test_a_minus_gives_the_other_half():
    assert (designs.fractional_factorial(3, generators=["-AB"]).prod(1) == -1).all()


@pytest.mark.parametrize("factors", [2, 3, 5])
def test_the_composite_design_is_rotatable(factors):
    terms = model_matrix(designs.central_composite(factors).numpy(), 2)
    directions = np.random.default_rng(0).normal(size=(9, factors))
    probes = model_matrix(directions / np.linalg.norm(directions, axis=1, keepdims=True), 2)
    assert np.ptp((probes @ np.linalg.inv(terms.T @ terms) * probes).sum(1)) < 1e-12


def test_a_face_centred_design_keeps_within_the_bounds():
    design = designs.central_composite([(80, 90), (170, 180)], "faces", centres=3)
    assert len(design) == 11
    assert design.unique().tolist() == [80, 85, 90, 170, 175, 180]


@given(st.integers(1, 30), st.integers(1, 5), st.sampled_from(KINDS), st.integers(0, 99))
def test_a_latin_hypercube_has_one_point_in_each_slice(count, factors, kind, seed):
    design = designs.latin_hypercube(count, [(0, count)] * factors, kind, seed=seed)
    assert (torch.arange(count) == design.floor().sort(0).values.T).all()


def test_maximin_beats_the_best_of_many_random_hypercubes():
    best = max(pdist(qmc.LatinHypercube(3, rng=seed).random(20)).min() for seed in range(300))
    assert pdist(designs.latin_hypercube(20, 3, "maximin", seed=0)).min() > 1.2 * best


@pytest.mark.parametrize(("count", "factors", "most"), [(9, 2, 1e-12), (33, 11, 0.03)])
def test_orthogonal_hypercubes_have_uncorrelated_factors(count, factors, most):
    design = designs.latin_hypercube(count, factors, "orthogonal", seed=0)
    assert (design.T.corrcoef() - torch.eye(factors)).abs().max() < most


def test_exchange_finds_the_design_that_enumeration_finds():
    grid = designs.full_factorial(2, 4).numpy()
    candidates = grid[grid.sum(1) < 0.5]

    def information(points):
        terms = model_matrix(np.array(points), 2)
        return np.linalg.det(terms.T @ terms)

    best = max(map(information, itertools.combinations_with_replacement(candidates, 7)))
    assert information(designs.d_optimal(7, candidates, seed=0).numpy()) == pytest.approx(best)


def test_a_parabola_is_best_measured_at_the_ends_and_the_middle():
    design = designs.d_optimal(6, np.linspace(1000, 1002, 21)[:, None], seed=0)
    assert design.flatten().tolist() == [1000, 1000, 1001, 1001, 1002, 1002]


def test_sobol_points_fill_every_cell():
    assert len((designs.sobol(64, 2, seed=0) * 8).floor().unique(dim=0)) == 64
    assert designs.sobol(3, 2, scramble=False).tolist() == [[0, 0], [0.5, 0.5], [0.75, 0.25]]


@pytest.mark.parametrize("design", [designs.latin_hypercube, designs.sobol])
def test_the_seed_fixes_a_design_on_any_device(design, device):
    there = design(8, 3, seed=1, device=device)
    assert there.device == device
    assert torch.equal(there.cpu(), design(8, 3, seed=1))
    assert not torch.equal(there.cpu(), design(8, 3, seed=2))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: designs.full_factorial(40), "limit"),
        (lambda: designs.full_factorial(2, [2, 3, 4]), "levels"),
        (lambda: designs.full_factorial([(1, 0)]), "low <= high"),
        (lambda: designs.fractional_factorial(500, 5), "resolution=5"),
        (lambda: designs.fractional_factorial(4, generators=["ABD"]), "ABD"),
        (lambda: designs.central_composite(2, "rotateable"), "Did you mean"),
        (lambda: designs.latin_hypercube(0, 2), "count"),
        (lambda: designs.d_optimal(5, designs.full_factorial(2, 3)), "from 6"),
        (lambda: designs.d_optimal(6, designs.full_factorial(2)), "3 levels"),
    ],
)
def test_bad_input_is_explained(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_bounds_whose_range_overflows_and_text_candidates_are_refused():
    with pytest.raises(ValueError, match="factors must be"):
        designs.full_factorial([(-1e308, 1e308)])
    with pytest.raises(ValueError, match="candidates must be"):
        designs.d_optimal(6, [["a", "b"]])


def test_levels_may_be_a_tensor():
    assert len(designs.full_factorial(2, torch.tensor([2, 3]))) == 6
