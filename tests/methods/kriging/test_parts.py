from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

import krigopt_gpu as ko
from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.data.reducing import thinned
from krigopt_gpu.gp.data.seed_effects import remove_seed_effects
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.methods.kriging.surrogates.heights import heights_of
from krigopt_gpu.methods.kriging.surrogates.varying_noise import with_local_noise
from krigopt_gpu.methods.kriging.surrogates.warm_fit import WarmFit
from krigopt_gpu.methods.kriging.surrogates.warping import fit_exact
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.streams import Streams


def uniform(*shape):
    return Streams.for_runs(0).uniform(*shape)


def test_the_likelihood_finds_the_shift_that_makes_the_data_smooth():
    points = uniform(40, 2)
    smooth = (5 * points[..., 0]).sin() * 3 + (3 * points[..., 1]).cos() * 2
    prior = KrigingOptions("blend").prior(Features(2), "none", points.device)
    fit, posterior, *_ = fit_exact(
        prior, Sites.single(points, smooth.exp()), WarmFit.unfitted(points.device)
    )
    assert np.corrcoef(posterior.means[0], smooth[0])[0, 1] > 0.95
    assert np.corrcoef(smooth[0].exp(), smooth[0])[0, 1] < 0.85
    fit, posterior, *_ = fit_exact(
        prior, Sites.single(points, smooth), WarmFit.unfitted(points.device)
    )
    assert np.corrcoef(posterior.means[0], smooth[0])[0, 1] > 0.999
    assert fit.fits == 1


@pytest.mark.parametrize(
    ("shape", "rival", "factor"), [(torch.square, "matern52", 50), (torch.abs, "gaussian", 1.5)]
)
def test_a_curved_and_a_kinked_valley_each_get_the_kernel_that_suits_it(shape, rival, factor):
    points = uniform(245, 3)
    x = 4 * points - 2
    values = (100 * shape(x[..., 1:] - x[..., :-1] ** 2) + shape(1 - x[..., :-1])).sum(-1)
    options = KrigingOptions("blend")
    prior = replace(options.prior(Features(3), "none", points.device), nugget=1e-14)
    fit = WarmFit.unfitted(points.device)
    for size in range(10, 46):
        fit, posterior, *_ = fit_exact(prior, Sites.single(points[:, :size], values[:, :size]), fit)
    chosen = ko.Kriging.around(prior, posterior, options)
    chosen.adopt(posterior)
    fixed = ko.Kriging(points[0, :45], values[0, :45], kernel=rival)

    def disorder(means):
        """Ranks at new points, since the two models need not share a scale."""
        return 1 - stats.spearmanr(means.detach().flatten(), values[0, 45:]).statistic

    error = disorder(chosen.moments(points[:, 45:]).mean)
    assert factor * error < disorder(fixed.predict(points[0, 45:])[0])


def test_only_a_wild_height_is_lowered():
    values = torch.tensor([[3.0, 4, 5, 6, 7, 8, 50, 1e12]], dtype=torch.float64)
    sites, lowest, _ = heights_of(Sites.single(uniform(8, 2), values))
    assert (sites.means + lowest).tolist() == [[3, 4, 5, 6, 7, 8, 50, 50]]


@pytest.mark.parametrize("penalty", [1e10, 1e30, 1e300])
def test_a_penalty_on_half_of_the_space_hides_nothing(penalty):
    def guarded(x):
        return penalty if x[0] > 0.5 else ((x - 0.3) ** 2).sum()

    assert ko.minimize(guarded, [(0, 1)] * 2, budget=35, seed=0).fun < 1e-4


def test_local_noise_follows_the_scatter_and_takes_no_site_as_exact():
    points = torch.linspace(0, 1, 21, dtype=torch.float64).view(1, -1, 1)
    variance = torch.where(points[..., 0] < 0.5, 1.0, 100.0).double()
    counts = torch.full_like(variance, 201.0).index_fill(1, torch.tensor([2]), 1.0)
    sites = replace(Sites.single(points, variance), counts=counts, scatter=(counts - 1) * variance)
    noise = with_local_noise(sites).noise[0]
    assert noise[-1] / noise[2] == pytest.approx(100, rel=0.3)


def test_a_large_history_keeps_its_first_latest_and_best_sites():
    points = uniform(2000, 3)
    sites = Sites.single(points, (points - 0.3).square().sum(-1))
    kept = thinned(sites, TUNING.most_sites)
    assert kept.means.shape == (1, TUNING.most_sites)
    assert torch.equal(kept.points[:, [0, -1]], points[:, [0, -1]])
    assert torch.equal(kept.means.sort().values[:, :50], sites.means.sort().values[:, :50])


def test_seed_effects_go_even_where_sites_share_only_some_seeds():
    random = np.random.default_rng(0)
    counts = [1, 2, 3, 8, 8, 12, 20]
    site = np.repeat(np.cumsum([0, *counts[:-1]]), counts)
    seed = np.concatenate([np.arange(count) for count in counts])
    truth = random.normal(size=len(site))[site]
    values = truth + 5 * random.normal(size=20)[seed] + 0.01 * random.normal(size=len(site))
    arguments = map(torch.tensor, (values, site, seed, np.ones(len(site))))
    assert np.ptp(remove_seed_effects(*arguments).numpy() - truth) < 0.1


@pytest.mark.parametrize(("budget_spent", "well"), [(0, 0.8), (18, 0.25)])
def test_a_resolved_basin_is_left_until_the_endgame(budget_spent, well):
    def wells(x):
        return -np.exp(-((x - 0.25) ** 2) / 0.01) - 0.8 * np.exp(-((x - 0.8) ** 2) / 0.01)

    x = np.r_[np.linspace(0, 1, 14), 0.25 + np.array([-9e-4, -3e-4, 6e-4, 1e-3])]
    study = ko.Study([(0, 1)], noisy=False, budget=20, seed=0, data=np.c_[x, wells(x)])
    for _ in range(budget_spent):
        trial = study.ask()
        study.tell(trial, wells(trial.x[0]))
    assert study.ask().x[0] == pytest.approx(well, abs=0.05)


def test_a_logarithmic_variable_is_modelled_on_its_logarithm():
    space = {"rate": ko.Real(1e-6, 1, log=True)}
    result = ko.minimize(lambda x: (np.log10(x["rate"]) + 3) ** 2, space, budget=14, seed=0)
    assert result.model.predict(np.array([[1e-5], [1e-4]]))[0] == pytest.approx([4, 1], rel=0.15)
