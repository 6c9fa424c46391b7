"""The criterion of `method="auto"`."""

from dataclasses import replace

import torch
from torch import Tensor

from krigopt_gpu.acquisition.improvement import LogEI
from krigopt_gpu.acquisition.knowledge_gradient import KnowledgeGradient
from krigopt_gpu.acquisition.pointwise import Rating
from krigopt_gpu.methods.kriging.landscape import Landscape
from krigopt_gpu.methods.kriging.outlook import Outlook
from krigopt_gpu.methods.kriging.searches.gradient import scatter


def automatic(outlook: Outlook) -> Landscape:
    """The knowledge gradient under noise, and else expected improvement."""
    if (
        outlook.task.noisy
        and not len(outlook.task.limits)
        and hasattr(outlook.belief.model, "solution")
    ):
        return knowledge_gradient(outlook)
    return outlook.landscape(LogEI(outlook.belief.model, outlook.best, maximize=False).rate)


def knowledge_gradient(outlook: Outlook) -> Landscape:
    """The log knowledge gradient, over candidates that may well be the best."""
    belief = outlook.belief
    bare = Landscape(outlook.task, [], outlook.centre, belief.ranges, smooth=False)
    points = outlook.task.space.repair(scatter(bare, outlook.streams.at("rivals"), 8, 56))
    points[:, 0] = outlook.centre

    def rate(where: Tensor) -> Rating:
        noise = belief.noise_at(where) / 3
        values, gradients = KnowledgeGradient(
            belief.model, points, noise, outcomes=8, maximize=False
        ).rate(where)
        return Rating(values.clamp_min(1e-300).log(), gradients)

    return outlook.landscape(rate, smooth=False)
