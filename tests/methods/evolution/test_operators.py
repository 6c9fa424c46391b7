import math

import pytest
import torch
from hypothesis import given, strategies
from scipy.spatial.transform import Rotation

from krigopt_gpu.methods import evolution as ev
from krigopt_gpu.methods.evolution.genome import Genome
from krigopt_gpu.methods.evolution.mutation import rotate
from krigopt_gpu.methods.evolution.recombination import Mating
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.space import Categorical, Integer, Space

STREAMS = Streams.for_runs(0)
PLAIN = Genome(Space([(0, 1)] * 4), bits=4, gray=False)


def bits_of(points):
    """`(m, 16)` of points `(1, m, 4)`."""
    return ((points[0] * 15).round().long().unsqueeze(-1) >> torch.arange(3, -1, -1) & 1).flatten(1)


def offspring(recombination, levels=(0, 1), count=2000):
    """The children of parents that have one of `levels` in every gene."""
    points = torch.tensor(levels, dtype=torch.float64)[None, :, None].expand(-1, -1, 4)
    parents = ev.Gaussian().equip(points, STREAMS)._replace(steps=points)
    mating = Mating(ev.Uniform(replace=len(levels) > 2), len(levels), count, PLAIN, STREAMS)
    return recombination.children(parents, mating)


def mutants(mutation, genome=PLAIN, count=20_000):
    points = torch.zeros(1, count, genome.space.dimension, dtype=torch.float64)
    equipped = mutation.equip(points, STREAMS)._replace(steps=points + 0.01)
    return equipped, mutation.mutate(equipped, genome, STREAMS.at("mutation"))


def test_neighbours_in_the_gray_code_differ_by_one_bit():
    genome = Genome(Space([(0, 1)]), bits=9, gray=True)
    points = torch.arange(512, dtype=torch.float64).unsqueeze(1) / 511
    words = genome.encode(points)
    assert {word.bit_count() for word in (words[1:] ^ words[:-1]).flatten().tolist()} == {1}
    assert torch.allclose(genome.decode(words), points)


@given(strategies.integers(2, 300))
def test_the_code_reaches_every_level_and_keeps_it(levels):
    space = Space([Integer(1, levels)])
    genome = Genome(space, bits=16, gray=True)
    points = space.snap(genome.decode(torch.arange(2**genome.length).unsqueeze(1)))
    assert len(points.unique()) == levels
    assert torch.equal(space.snap(genome.decode(genome.encode(points))), points)


@pytest.mark.parametrize(
    ("selector", "expected"),
    [
        (ev.Uniform(), [1 / 4] * 4),
        (ev.Tournament(2), [7 / 16, 5 / 16, 3 / 16, 1 / 16]),
        (ev.Ranking(2), [3 / 6, 2 / 6, 1 / 6, 0]),
        (ev.Ranking(1.3), [1.3 / 4, 1.1 / 4, 0.9 / 4, 0.7 / 4]),
        (ev.Truncation(0.5), [1 / 2, 1 / 2, 0, 0]),
    ],
)
def test_each_rank_is_chosen_with_its_probability(selector, expected):
    counts = selector.choose(4, 20_000, STREAMS)[0].bincount(minlength=4)
    assert (counts / 20_000).tolist() == pytest.approx(expected, abs=0.01)


def test_without_replacement_none_is_chosen_twice_and_the_first_has_its_usual_chance():
    ranks = ev.Tournament(2, replace=False).choose(4, 3, Streams.for_runs(0, range(10_000)))
    assert (ranks.sort().values.diff() > 0).all()
    assert (ranks[:, 0] == 0).double().mean() == pytest.approx(7 / 16, abs=0.015)


@pytest.mark.parametrize("cuts", [1, 3])
def test_point_crossover_changes_parent_at_each_cut(cuts):
    changes = bits_of(offspring(ev.PointCrossover(cuts)).points).diff().abs()
    assert (changes.sum(1) == cuts).all()
    assert changes.double().mean(0).tolist() == pytest.approx([cuts / 15] * 15, abs=0.03)


def test_the_options_of_point_crossover():
    whole = offspring(ev.PointCrossover(whole_variables=True)).points
    assert set(whole.unique().tolist()) == {0, 1}
    assert (whole.diff().abs().sum(-1) == 1).all()
    assert bits_of(offspring(ev.PointCrossover(shuffle=True)).points).diff().abs().sum(1).max() > 8
    twins = bits_of(offspring(ev.PointCrossover(twins=True)).points)
    assert (twins[::2] + twins[1::2] == 1).all()


def test_uniform_crossover_tosses_a_coin_for_each_bit():
    ones = bits_of(offspring(ev.UniformCrossover()).points).sum(1).double()
    assert [ones.mean(), ones.var()] == pytest.approx([8, 4], rel=0.1)


def test_discrete_recombination_mixes_two_parents_or_with_new_mates_more():
    def most_parents(recombination):
        points = offspring(recombination, (0, 0.1, 0.3, 0.7)).points
        assert set(points.unique().tolist()) == {0, 0.1, 0.3, 0.7}
        return (points.sort().values.diff() > 0).sum(-1).max() + 1

    assert [most_parents(ev.Discrete()), most_parents(ev.Discrete(new_mates=True))] == [2, 4]


def test_intermediate_recombination_averages():
    levels = (0, 0, 1, 1)
    assert (offspring(ev.Intermediate()).points == 0.5).all()
    assert (offspring(ev.Intermediate(None), levels).points == 0.5).all()
    assert offspring(ev.Intermediate(3), levels).points.var() == pytest.approx(1 / 12, rel=0.1)
    assert offspring(ev.Intermediate(new_mates=True), levels).points.diff().abs().max() == 0.5


def test_schwefels_recombination_picks_coordinates_and_averages_steps():
    children = offspring(ev.Schwefel())
    assert set(children.points.unique().tolist()) == {0, 1}
    assert set(children.steps.unique().tolist()) == {0, 0.5, 1}


@pytest.mark.parametrize("line", [False, True])
def test_a_blend_reaches_its_half_width(line):
    points = offspring(ev.Blend(0.75, line)).points
    assert [points.min(), points.max()] == pytest.approx([-0.25, 1.25], abs=0.01)
    assert bool((points.diff() == 0).all()) == line


@pytest.mark.parametrize("recombination", [ev.Blend(), ev.Intermediate()])
def test_no_category_is_made_up_between_two_others(recombination):
    genome = Genome(Space([Categorical(list("abc")), (0, 1)]), 16, True)
    points = torch.tensor([[[0.1, 0.1], [0.9, 0.9]]], dtype=torch.float64)
    children = recombination.points(points, Mating(ev.Uniform(), 2, 50, genome, STREAMS))
    assert set(children[..., 0].unique().tolist()) == {0.1, 0.9}


def test_bit_flips_by_rate_by_count_and_by_chance():
    def flipped(**options):
        return bits_of(mutants(ev.BitFlip(**options))[1].points).sum(1).double()

    assert flipped().mean() == pytest.approx(1, abs=0.03)
    assert flipped(rate=0.25).var() == pytest.approx(3, rel=0.05)
    assert (flipped(count=3) == 3).all()
    assert flipped(count=3, probability=0.2).mean() == pytest.approx(0.6, abs=0.03)


def test_self_adaptation_has_the_textbook_learning_rates():
    _, children = mutants(ev.Gaussian())
    shared, own = 1 / (2 * 4), 1 / (2 * math.sqrt(4))
    assert torch.allclose(
        children.steps[0].log().T.cov(), (shared + own * torch.eye(4)).double(), atol=0.015
    )
    assert (children.points / children.steps).std() == pytest.approx(1, abs=0.01)


def test_correlated_mutation_rotates_the_step_and_moves_the_angles_by_five_degrees():
    before, after = mutants(ev.Gaussian(correlated=True))
    assert (after.angles - before.angles).std() == pytest.approx(0.0873, rel=0.02)
    _, straight = mutants(ev.Gaussian())
    assert torch.allclose(after.points.norm(dim=-1), straight.points.norm(dim=-1))
    turned = rotate(torch.eye(3).double(), torch.tensor([0.3, 0.5, 0.7]).double())
    expected = Rotation.from_euler("zyx", [0.3, -0.5, 0.7]).as_matrix()
    assert turned.T.numpy() == pytest.approx(expected, abs=1e-6)


def test_under_random_selection_the_cumulative_path_stays_standard_normal():
    mutation, streams = ev.Gaussian(0.01, "cumulative"), Streams.for_runs(0, range(2000))
    parents = mutation.equip(torch.zeros(2000, 5, 4, dtype=torch.float64), streams)
    path = parents.points[:, :1]
    for generation in range(10):
        before = parents.steps
        parents, path = mutation.adapt(
            mutation.mutate(parents, PLAIN, streams.at(generation)), path
        )
    assert path.var() == pytest.approx(1, abs=0.05)
    growth = ((path.square().sum(-1, keepdim=True) - 4) / (2 * 2 * 4)).exp()
    assert torch.allclose(parents.steps, before * growth)
