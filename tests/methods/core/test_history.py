import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from krigopt_gpu.methods.core.history import History

CPU = torch.device("cpu")
requests = st.lists(st.lists(st.integers(0, 40), min_size=1, max_size=30), min_size=1, max_size=8)


def append(history, numbers, repeat, room=10**6):
    points = torch.tensor(numbers, dtype=torch.float64).reshape(1, -1, 1)
    wanted = torch.ones(1, len(numbers), dtype=torch.bool)
    return history.append(points, wanted, torch.tensor([room]), repeat)


@given(requests)
def test_sites_and_replications_agree_with_a_list(requests):
    history, seen = History(1, 1, 1, CPU), []
    for numbers in requests:
        append(history, numbers, repeat=True)
        seen += numbers
    assert history.site[0].tolist() == [seen.index(number) for number in seen]
    assert history.replication[0].tolist() == [seen[:at].count(n) for at, n in enumerate(seen)]


@given(requests)
def test_without_repeats_a_known_point_gets_its_first_slot(requests):
    history, slots = History(1, 1, 1, CPU), {}
    for numbers in requests:
        expected = [slots.setdefault(number, len(slots)) for number in numbers]
        assert append(history, numbers, repeat=False)[0].tolist() == expected


def test_points_beyond_the_room_get_no_slot_until_there_is_room():
    history = History(1, 1, 1, CPU)
    assert append(history, [5, 6, 5, 7], repeat=False, room=2).tolist() == [[0, 1, 0, -1]]
    assert append(history, [7], repeat=False).tolist() == [[2]]


def test_samples_stand_by_replication_with_gaps_for_failures():
    history = History(1, 1, 1, CPU)
    slots = append(history, [1, 2, 1, 1], repeat=True)
    history.record(slots, torch.tensor([[[10.0], [20.0], [math.inf], [12.0]]]).double())
    values, visits = history.samples(torch.tensor([[[2.0], [3.0], [1.0], [1.0]]]).double())
    assert visits.tolist() == [[1, 0, 3, 3]]
    expected = [[20, -1, -1], [-1, -1, -1], [10, -1, 12], [10, -1, 12]]
    assert values.nan_to_num(-1)[0].tolist() == expected


@pytest.mark.parametrize("seed", range(4))
def test_its_counts_and_sites_agree_with_plain_lists(seed, monkeypatch):
    """Single points and groups take turns, on both sides of the length at which it hashes them."""
    monkeypatch.setattr("krigopt_gpu.methods.core.history._SHORT", 20)
    history, random = History(2, 1, 1, CPU), np.random.default_rng(seed)
    lists, room = [[], []], torch.tensor([99, 99])
    for _ in range(25):
        points = torch.tensor(random.integers(30, size=(2, random.choice([1, 1, 3]), 1)) / 30)
        wanted = torch.tensor(random.random(points.shape[:2]) < 1 - seed % 2 / 4)
        slots = history.append(points, wanted, room, repeat=True)
        assert history.outstanding == wanted.sum()
        history.record(slots, points.where(points < 0.95, torch.nan))
        for run, own in enumerate(lists):
            own += points[run, wanted[run], 0].tolist()
            assert history.site[run, : len(own)].tolist() == [*map(own.index, own)]
        failed = any(x > 0.95 for own in lists for x in own)
        plain = not failed and all(len(set(own)) == history.length for own in lists)
        assert (history.outstanding, history.has_failures, history.is_plain) == (0, failed, plain)
