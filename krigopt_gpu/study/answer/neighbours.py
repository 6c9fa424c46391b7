"""Which results of a long study go into the models behind its verdict."""

import math

import numpy as np

from krigopt_gpu.study.answer.record import by_point
from krigopt_gpu.study.journal.ledger import Evaluation

MOST_POINTS = 500


def nearest(results: list[Evaluation], centre: np.ndarray) -> list[Evaluation]:
    """Those at the points that lie nearest to the `centre` `(d,)` in the unit cube."""
    distances = ((np.array([each.point.unit for each in results]) - centre) ** 2).sum(1)
    reach = np.unique(distances)[:MOST_POINTS][-1]
    return [each for each, near in zip(results, distances <= reach, strict=True) if near]


def evenly(results: list[Evaluation]) -> list[Evaluation]:
    """Those at points that are spaced evenly through the run, and back from its end."""
    sites = [*by_point(results).values()]
    step = math.ceil(len(sites) / MOST_POINTS) or 1
    return [each for there in sites[::-step] for each in there]
