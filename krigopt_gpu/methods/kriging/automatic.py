"""The criterion of `method="auto"`."""

from dataclasses import replace

import torch
from torch import Tensor

from krigopt_gpu.acquisition.improvement import LogEI
from krigopt_gpu.acquisition.knowledge_gradient import KnowledgeGradient
from krigopt_gpu.acquisition.pointwise import Rating, Score
from krigopt_gpu.methods.kriging.basins import other_basin
from krigopt_gpu.methods.kriging.landscape import Landscape
from krigopt_gpu.methods.kriging.outlook import Outlook
from krigopt_gpu.methods.kriging.searches.gradient import scatter

_ENDGAME = 0.85
_CYCLE = (1.0, 0.2)
_LAST = 0.1
_LEAVE = True
_RIVALS = (8, 56)


def automatic(outlook: Outlook) -> Landscape:
    """The knowledge gradient under noise, and else expected improvement."""
    task, model = outlook.task, outlook.belief.model
    if task.noisy is False:
        return _improvement(outlook)
    if task.noisy and not len(task.limits) and hasattr(model, "solution"):
        return knowledge_gradient(outlook)
    return outlook.landscape(LogEI(model, outlook.best, maximize=False).rate)


class _Tempered(LogEI):
    """Log EI of a model whose deviation is multiplied by `boldness`, `(runs, 1)`."""

    boldness: Tensor

    def score(self, gain: Tensor, deviation: Tensor) -> Score:
        value, by_gain, by_deviation = super().score(gain, deviation * self.boldness)
        return Score(value, by_gain, by_deviation.mul_(self.boldness))


def _improvement(outlook: Outlook) -> Landscape:
    early = outlook.progress < _ENDGAME
    turn = outlook.task.history.size.unsqueeze(1) % len(_CYCLE)
    basin = other_basin(outlook, early) if _LEAVE else None
    best = outlook.best if basin is None else basin.best
    criterion = _Tempered(outlook.belief.model, best, maximize=False)
    criterion.boldness = torch.where(early, best.new_tensor(_CYCLE)[turn], _LAST)
    landscape = outlook.landscape(criterion.rate)
    if basin is None:
        return landscape
    return replace(landscape.plus([basin.fence]), centre=basin.centre)


def knowledge_gradient(outlook: Outlook) -> Landscape:
    """The log knowledge gradient, over candidates that may well be the best."""
    belief = outlook.belief
    bare = Landscape(outlook.task, [], outlook.centre, belief.ranges, smooth=False)
    points = outlook.task.space.repair(scatter(bare, outlook.streams.at("rivals"), *_RIVALS))
    points[:, 0] = outlook.centre

    def rate(where: Tensor) -> Rating:
        noise = belief.noise_at(where) / 3
        values, gradients = KnowledgeGradient(
            belief.model, points, noise, outcomes=8, maximize=False
        ).rate(where)
        return Rating(values.clamp_min(1e-300).log(), gradients)

    return outlook.landscape(rate, smooth=False)
