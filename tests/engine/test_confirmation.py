import pytest
import torch

from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.methods import Method, Request, Search
from krigopt_gpu.methods.core.utility import Utility
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space


class Shortlist(Method):
    """Answers with the first point of each run's list, and falls back on the others."""

    uses_model = True

    def __init__(self, *lists):
        self.lists = lists

    def __repr__(self):
        return f"Shortlist{self.lists}"

    def start(self, task):
        search = ShortlistSearch(task)
        search.points = as_float64(self.lists, task.space.device).expand(task.runs, -1)[..., None]
        return search


class ShortlistSearch(Search):
    def ask(self, count):
        return Request(self.points[:, :1].expand(-1, int(self.task.room.max()), -1))

    def tell(self, request, values):
        pass

    def recommend(self):
        return self.points[:, 0]

    def fallbacks(self):
        return self.points[:, 1:]

    def headroom(self, answer):
        return self.points[:, 0, 0] / 2


def confirm(lists, budget, start=None, limit=None, device=None):
    """The cost is x, and the limited wait 1 - x. Returns the batch and the confirmation's seeds."""
    batch = Batch(
        Space([(0, 1)], device=device),
        Shortlist(*lists),
        Streams.for_runs(0, range(len(lists)), device),
        budget=budget,
        noisy=True,
        start=start and as_float64([start], device),
        utility=limit and Utility(1, as_float64([[-torch.inf, limit]], device)),
    )
    seeds = []
    while (slots := batch.ask()) is not None:
        x, drawn = batch.points(slots), batch.seeds(slots)
        outputs = torch.cat([x, 1 - x], -1) + 0.02 * Streams(drawn).normal(2)
        batch.tell(slots, outputs if limit else outputs[..., :1])
        seeds += [drawn] * (batch.confirming is not None)
    assert (batch.spent == budget).all()
    return batch, torch.cat(seeds, 1).tolist()


@pytest.mark.parametrize(("budget", "reserve"), [(10, 2), (60, 15), (250, 30), (1000, 100)])
def test_a_start_point_enlarges_only_a_small_reserve(budget, reserve):
    assert confirm([[0.3]], budget, start=0.9)[0].confirming.shape == (1, reserve)


def test_the_start_shares_seeds_with_the_answer_unless_it_is_the_answer(device):
    batch, (paired, alone) = confirm([[0.3], [0.9]], 300, start=0.9, device=device)
    points = batch.points(batch.confirming)[..., 0].tolist()
    assert points == [[0.3] * 10 + [0.9] * 10 + [0.3] * 10, [0.9] * 30]
    assert paired[10:20] == paired[:10]
    assert (len(set(paired)), len(set(alone))) == (20, 30)


def test_each_run_falls_back_as_far_as_it_must(device):
    lists = [[0.6, 0.7, 0.8], [0.4, 0.6, 0.8], [0.3, 0.4, 0.6], [0.2, 0.3, 0.4]]
    batch, _ = confirm(lists, 200, start=0.9, limit=0.5, device=device)
    assert batch.answer()[:, 0].tolist() == [0.6, 0.6, 0.6, 0.9]
    at_answer = (batch.points(batch.confirming) == batch.answer()[:, None]).sum((1, 2))
    assert at_answer.tolist() == [45, 32, 24, 26]  # the start's include its five pairs


def test_a_rival_that_is_clearly_better_gets_the_rest_and_then_meets_the_start(monkeypatch):
    monkeypatch.setattr(ShortlistSearch, "rivals", ShortlistSearch.fallbacks)
    batch, (first, _) = confirm([[0.5, 0.3], [0.5, 0.6]], 300, start=0.9)
    assert batch.answer()[:, 0].tolist() == [0.3, 0.5]
    points = batch.points(batch.confirming)[0, :, 0].tolist()
    assert points == [0.5] * 8 + [0.9] * 6 + [0.3] * 11 + [0.9] * 5
    assert first[:6] == first[8:14] == first[14:20]
    assert first[20:25] == first[25:]
    assert len(set(first)) == 13


@pytest.mark.parametrize(("start", "answer"), [(0.6, 0.6), (0.4, 0.8)])
def test_a_cheaper_start_is_the_answer_only_if_it_meets_the_limit(start, answer):
    assert confirm([[0.8]], 200, start=start, limit=0.5)[0].answer().item() == answer


def test_the_closest_candidate_stands_if_all_miss():
    batch, _ = confirm([[0.2, 0.4, 0.3]], 200, start=0.1, limit=0.5)
    assert batch.answer().item() == 0.4


def test_a_point_that_is_safe_already_is_not_traded_for_a_fall_back():
    assert confirm([[0.53, 0.7, 0.8]], 200, limit=0.5)[0].answer().item() == 0.53
