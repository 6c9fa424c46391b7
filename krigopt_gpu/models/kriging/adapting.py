"""What scikit-learn expects of a model beyond its options: weights, and unseen categories."""

import copy
import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.models.kriging.model import Kriging
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.released.pickling import fields_of


def weigh(model: Kriging, weights: Any) -> None:
    """Before a fit, divide each row's noise variance by its weight `(n,)`, relative to the mean."""
    state, counts = model._state, as_float64(weights, model.process.device)
    rows = replace(state.data.rows, counts=counts / counts.mean())
    model._hold(replace(state, data=replace(state.data, rows=rows)))


def open_to_new_categories(model: Kriging) -> Kriging:
    """A copy of a fitted model that takes any value of a categorical input."""
    twin = copy.deepcopy(model)
    state = twin._state
    features = _OpenFeatures(**fields_of(state.prior.features))
    twin._hold(replace(state, prior=replace(state.prior, features=features)))
    twin._columns = replace(twin._columns, categories={})
    return twin.eval()


class _OpenFeatures(Features):
    """An unknown category lies at the one further point with distance 1 from all known ones."""

    def __call__(self, points: Tensor) -> Tensor:
        features, start = super().__call__(points), len(self.numeric)
        for column, values in self.categories.items():
            count, is_new = len(values), ~torch.isin(points[..., column, None], values)
            apex = (1 - math.sqrt(1 + count)) / (math.sqrt(2) * count)
            features[..., start : start + count].masked_fill_(is_new, apex)
            start += count
        return features
