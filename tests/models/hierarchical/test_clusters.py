import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from krigopt_gpu.models.hierarchical import upkeep
from krigopt_gpu.models.hierarchical.clusters import Clusters, cluster
from krigopt_gpu.models.hierarchical.dominance import extrema, ranks_of, shielded, topped_up
from krigopt_gpu.models.hierarchical.layout import Layout


def sample(seed, size, dimension):
    points = np.random.default_rng(seed).random((size, dimension))
    return points, np.sin(9 * points).sum(1)


def divided(points, values, **options):
    present = torch.ones(len(values), dtype=torch.bool)
    found = cluster(torch.tensor(points), torch.tensor(values), present, Layout(**options))
    return [each.numpy() for each in found]


def dominant_by_definition(points, values, radius):
    near = cdist(points, points) <= radius
    lowest = values <= np.where(near, values, np.inf).min(1)
    return lowest | (values >= np.where(near, values, -np.inf).max(1))


@given(st.integers(0, 99), st.integers(1, 300), st.integers(1, 4), st.floats(0, 1))
def test_dominant_points_are_the_extrema_within_the_radius(seed, size, dimension, radius):
    points, values = sample(seed, size, dimension)
    kinds, _ = extrema(points, ranks_of(values), radius, size)
    assert ((kinds != 0) == dominant_by_definition(points, values, radius)).all()


@pytest.mark.parametrize(("share", "radius"), [(None, (2 / 200) ** 0.5), (0.2, 0.2 * 2**0.5)])
def test_both_radius_rules(share, radius):
    points, values = sample(0, 200, 2)
    kind, _, _ = divided(points, values, radius=share)
    assert ((kind != 0) == dominant_by_definition(points, values, radius)).all()
    assert (kind[values.argmin()], kind[values.argmax()]) == (-1, 1)


def test_the_radius_grows_until_the_cap_holds():
    points, values = sample(0, 500, 3)
    kinds, radius = extrema(points, ranks_of(values), 0.0, 20)
    assert 18 <= np.count_nonzero(kinds) <= 20
    assert ((kinds != 0) == dominant_by_definition(points, values, radius * (1 + 1e-12))).all()


@pytest.mark.parametrize(("aside", "expected"), [(0.1, [-1, 1, -1, 1]), (2.0, [-1, 0, 0, 1])])
def test_shielding_keeps_weaker_extrema_behind_a_wall(aside, expected):
    points, ranks = np.array([[0, 0], [1, aside], [2, 0], [3, 0]]), np.array([0, 2, 1, 3])
    kinds, _ = extrema(points, ranks, 9.0, 4)
    assert kinds.tolist() == [-1, 0, 0, 1]
    assert shielded(points, ranks, kinds, 9.0, 20.0, 4).tolist() == expected
    assert np.count_nonzero(shielded(points, ranks, kinds, 9.0, 20.0, 3)) <= 3


def test_topping_up_takes_the_farthest_points():
    points, chosen = np.array([[0.0], [0.1], [0.45], [0.9], [1.0]]), np.arange(5) == 0
    assert np.flatnonzero(topped_up(points, chosen, 3)).tolist() == [0, 2, 4]


@given(st.integers(0, 99), st.integers(100, 900), st.integers(1, 5), st.booleans(), st.booleans())
def test_clusters_keep_their_caps_and_lose_no_site(seed, size, dimension, flat, local):
    points, values = sample(seed, size, dimension)
    options = {"max_global": 30, "max_cluster": 40, "min_cluster": 6, "shielding": 30}
    kind, is_global, centre = divided(
        points, values * (not flat), models="local" if local else "all", **options
    )
    centres, sizes = np.unique(centre[centre >= 0], return_counts=True)
    assert min(30, 10 * dimension) <= is_global.sum() <= 30
    assert is_global[kind != 0].all()
    assert 6 <= sizes.min() <= sizes.max() <= 40
    nearest = centres[cdist(points, points[centres]).argmin(1)]
    assert (centre == nearest)[centre >= 0].all()
    assert (centre >= 0).all() if local else (kind[centre < 0] != 0).all()


def line_of_sites():
    """Clusters around a minimum at 0 and a maximum at 10, and four new sites."""
    features = torch.tensor([[0.0, 2, 10, 8, 1, 9, 5, 9.5]]).double().unsqueeze(-1)
    values = torch.tensor([[0.0, 1, 9, 8, -1, 7, 4, 10]]).double()
    kind = torch.tensor([[-1, 0, 1, 0, 0, 0, 0, 0]])
    clusters = Clusters(kind, kind != 0, torch.tensor([[0, 0, 2, 2, -1, -1, -1, -1]]))
    return clusters, features, values, clusters.centre < 0


def test_new_sites_join_clusters_that_reach_them_and_replace_centres_they_dominate():
    after = upkeep.absorbed(*line_of_sites())
    assert after.centre.tolist() == [[4, 4, 7, 7, 4, 7, -1, 7]]
    assert after.kind.tolist() == [[0, 0, 0, 0, -1, 0, 0, 1]]
    assert after.is_global.nonzero()[:, 1].tolist() == [4, 6, 7]


def test_clusters_follow_their_sites_to_new_numbers():
    moved = upkeep.carried(line_of_sites()[0], torch.tensor([[3, 1, 0, 4, 5, 5, 5, 5]]), 5)
    assert moved.centre.tolist() == [[0, 3, -1, 3, 0]]
    assert moved.kind.tolist() == [[1, 0, 0, -1, 0]]
