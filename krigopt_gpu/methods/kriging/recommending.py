"""The answer under noise: the model's best point, never the best draw."""

import torch
from torch import Tensor

from krigopt_gpu.acquisition.pointwise import Rating
from krigopt_gpu.methods.kriging.landscape import Landscape, Term
from krigopt_gpu.methods.kriging.outlook import Outlook
from krigopt_gpu.methods.kriging.searches.gradient import GradientSearch

_SEARCH = GradientSearch(samples=256, starts=2, steps=25)
# Between sites of about equal mean, the better known one wins.
_CAUTION = 0.5
_LEAST_LOG_CHANCE = -0.1


def best_prediction(outlook: Outlook) -> Tensor:
    """The point `(runs, d)` with the lowest mean among those that very likely meet the limits."""
    moments = outlook.belief.model.moments
    unit = 0.1 * moments(outlook.centre.unsqueeze(1)).deviation

    def lowness(points: Tensor) -> Rating:
        mean, deviation, pull_back = moments(points)
        slope = -1 / unit.expand_as(mean)
        return Rating(
            (mean - outlook.best + _CAUTION * deviation) * slope,
            lambda: pull_back(slope, _CAUTION * slope),
        )

    terms = [lowness, *map(_wall, outlook.hazards)]
    landscape = Landscape(outlook.task, terms, outlook.centre, outlook.belief.ranges)
    point, value = _SEARCH.climb(landscape, outlook.streams)
    site, site_value = landscape.judge(outlook.centre.unsqueeze(1))
    return torch.where(outlook.found & (value > site_value), point[:, 0], site[:, 0])


def _wall(hazard: Term) -> Term:
    """Nothing where a hazard is unlikely, and a steep fall where it is not."""

    def rate(points: Tensor) -> Rating:
        rating = hazard(points)
        excess = (rating.values - _LEAST_LOG_CHANCE).clamp_max(0)
        return Rating(
            -1e4 * excess.square(), lambda: -2e4 * excess.unsqueeze(-1) * rating.gradients()
        )

    return rate
