import torch
from torch.testing import assert_close

import krigopt_gpu as ko
from krigopt_gpu.gp.diagnostics import misfit_near
from tests.models import dense


def test_the_misfit_is_the_jackknife_of_models_that_each_lack_a_site():
    (points, values), new = dense.sample(10), dense.uniform(5, 2, seed=4)
    known = {"ranges": [0.3, 0.4], "variance": 2.0}
    model = ko.Kriging(points, values, **known).fit()
    mean, deviation = model.predict(new)
    moved = expected = 0
    for kept in ~torch.eye(10, dtype=torch.bool):
        other, doubt = ko.Kriging(points[kept], values[kept], **known).fit().predict(new)
        moved, expected = moved + (other - mean) ** 2, expected + doubt**2 - deviation**2
    assert_close(misfit_near(model.solution, new), moved / expected, rtol=1e-5, atol=0)
