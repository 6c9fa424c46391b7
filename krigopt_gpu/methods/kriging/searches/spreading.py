"""Many good points from one acquisition objective, at a fixed cost for each."""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.kriging.searches.gradient import draw_points
from krigopt_gpu.methods.kriging.searches.inner import judged
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import exact_distances, take


def beside(
    first: Tensor, objective: AcquisitionObjective, sites: Tensor, count: int, streams: Streams
) -> Tensor:
    """The `first` point `(runs, 1, d)` and further ones, `count` in all, `(runs, count, d)`.

    A result tells most where it is nearer than any of the `sites` `(runs, n, d)`. So each choice
    sends the candidates there to the end of the queue, and the model need not be solved again.
    """
    chosen, scale = [first], objective.ranges.reciprocal().unsqueeze(1)
    sites = sites * scale
    while (size := min(count - len(chosen), 2 * TUNING.wide_points)) > 0:
        half = max(size * TUNING.wide_points // 4, TUNING.nearby_points)
        points, values = judged(
            objective, draw_points(objective, streams.at(len(chosen)), half, half)
        )
        places = points * scale
        nearest = exact_distances(places, sites).amin(-1)
        ranks = values.argsort().argsort().to(values.dtype)
        ranks.masked_fill_(values.isneginf() | ((nearest == 0) & objective.only_new), -math.inf)
        for _ in range(size):
            distances = exact_distances(places, chosen[-1] * scale).squeeze(-1)
            ranks.add_(distances <= nearest, alpha=-2 * half)
            ranks.masked_fill_(distances == 0, -math.inf)
            chosen.append(take(points, ranks.argmax(1, keepdim=True)))
    return torch.cat(chosen, 1)
