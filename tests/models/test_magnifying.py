import numpy as np
import pytest
import torch
from scipy import stats

import krigopt_gpu as ko
from krigopt_gpu.models.magnifying import Magnify


def test_medians_quantiles_and_densities_are_those_of_johnsons_law():
    points, new = np.linspace(0, 1, 6)[:, None], np.array([[0.1], [0.5], [0.95]])
    values, scale = np.exp(3 * np.sin(7 * points[:, 0])), Magnify(2.0, 0.5)
    median, deviation = ko.Kriging(points, values, outcome_transform=scale).fit().predict(new)
    centre, spread = ko.Kriging(points, np.arcsinh((values - 2) / 0.5)).fit().predict(new)
    law = stats.johnsonsu(-centre / spread, 1 / spread, 2.0, 0.5)
    assert median == pytest.approx(law.median(), rel=1e-5)
    upper = scale.quantiles(median, stats.norm.ppf(0.9) * deviation)
    assert upper == pytest.approx(law.ppf(0.9), rel=1e-5)
    inner = stats.norm(centre, spread).logpdf(scale(torch.tensor(upper))[0])
    assert inner + scale.log_slopes(upper) == pytest.approx(law.logpdf(upper))
