"""Agreement with DiceKriging, libKriging, hetGP, and Li and Sudjianto (2005)."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose

import krigopt_gpu as ko


@pytest.fixture(scope="module")
def dice(reference):
    return json.loads((reference / "dicekriging_km.json").read_text())


@pytest.fixture(scope="module")
def piston(reference):
    return json.loads((reference / "piston_slap_li_sudjianto.json").read_text())


def piston_runs(reference, name):
    table = pd.read_csv(reference / f"piston_slap_{name}.csv")
    return table.drop(columns=["run", "noise_db"]), table["noise_db"]


def at_theta(points, values, theta, **options):
    ranges = (2 * np.array(theta)) ** -0.5
    return ko.Kriging(points, values, kernel="gaussian", ranges=ranges, guard=False, **options)


def objective(model):
    """The penalized log likelihood without the 2π term, as Li and Sudjianto give it."""
    count = len(model.train_targets)
    value = ko.losses.ML(model.likelihood, model)(None, model.train_targets).item()
    return count * (value + 0.5 * math.log(2 * math.pi))


@pytest.mark.parametrize(
    ("name", "trend"), [("branin_const", "constant"), ("branin_interactions", "interactions")]
)
def test_dicekriging_on_branin(dice, name, trend):
    case = dice[name]
    options = {"trend": trend, "form": "product", "guard": False}
    model = ko.Kriging(case["X"], case["y"], ranges=case["range"], **options)
    assert_allclose(model.estimates.coefficients, case["trend_coef"], rtol=1e-6)
    assert_allclose(model.estimates.variance, case["sigma2"], rtol=1e-6)
    mean, sd = model.leave_one_out(refit_trend=False)
    assert_allclose(mean, case["loo_mean"], atol=1e-4)
    assert_allclose(sd, case["loo_sd"], rtol=1e-5)

    # DiceKriging's second range stopped at its bound.
    fitted = ko.Kriging(case["X"], case["y"], ranges=[None, 2.0], **options).fit()
    assert_allclose(fitted.estimates.ranges, case["range"], rtol=0.02)
    free = ko.Kriging(case["X"], case["y"], **options).fit()
    assert free.estimates.log_likelihood >= model.estimates.log_likelihood


def test_dicekriging_recovers_a_sine_with_scad(dice):
    case = dice["sine_scad"]
    data, options = (
        (case["x"], case["y"], case["nugget"]),
        {"kernel": "gaussian", "noise": "nugget"},
    )
    fitted = ko.Kriging(*data, penalty=ko.SCAD(3, convention="dicekriging"), guard=False, **options)
    assert_allclose(fitted.estimates.ranges, case["range"], rtol=0.01)
    assert_allclose(fitted.estimates.variance, case["sigma2"], rtol=0.05)

    model = ko.Kriging(*data, ranges=case["range"], variance=case["sigma2"], **options)
    mean, sd = model.predict(case["x_new"])
    assert_allclose(model.estimates.coefficients, case["trend_coef"], atol=1e-6)
    assert_allclose(mean, case["mean"], atol=1e-5)
    assert_allclose(sd * math.sqrt(6 / 5), case["sd"], atol=1e-5)


def test_dicekriging_with_a_known_trend(dice):
    case = dice["simple_kriging_known"]
    x, new = np.array(case["x"]), np.array(case["x_new"])
    model = ko.Kriging(x, case["y"] - (2 * x - 1), mean=0, ranges=case["range"], variance=9)
    mean, sd = model.predict(new)
    assert_allclose(mean + 2 * new - 1, case["mean"], atol=1e-9)
    assert_allclose(sd, case["sd"], atol=1e-5)


def test_dicekriging_with_unequal_known_noise(dice):
    case = dice["heteroscedastic_sd_only"]
    given = {"kernel": "gaussian", "mean": 0, "ranges": case["range"], "variance": 1}
    model = ko.Kriging(case["x"], np.sin(case["x"]), case["noise_var"], **given)
    assert_allclose(model.predict(case["x_new"])[1], case["sd"], atol=1e-8)


def test_libkriging_likelihoods_and_gradients(reference):
    for case in json.loads((reference / "libkriging_loglik.json").read_text())["cases"].values():
        model = ko.Kriging(case["X"], case["y"], kernel="gaussian", ranges=0.3, guard=False)
        loss = model.process.loss_of(model.solution)
        assert_allclose(model.estimates.log_likelihood, case["loglik"], rtol=1e-7)
        assert_allclose(-loss.by_parameters / 0.3, case["loglik_grad_wrt_range"], rtol=1e-5)
        if "loo_mse" in case:
            errors = model.leave_one_out()[0] - case["y"]
            assert_allclose(np.mean(errors**2), case["loo_mse"], rtol=1e-6)


@pytest.fixture(scope="module")
def mcycle(reference):
    table = pd.read_csv(reference / "mcycle.csv")
    return table["times"], table["accel"], json.loads((reference / "mcycle_hetgp.json").read_text())


def test_hetgp_with_one_noise_variance(mcycle):
    times, acceleration, results = mcycle
    model = ko.Kriging(times, acceleration, kernel="gaussian", guard=False).fit()
    found, expected = model.estimates, results["homoscedastic"]
    assert_allclose(2 * found.ranges**2, expected["theta"], rtol=0.03)
    assert_allclose(found.noise / found.variance, expected["g"], rtol=0.05)

    theirs = [math.sqrt(expected["theta"] / 2) / np.ptp(times), expected["g"]]
    model.train().initialize(raw_parameters=torch.tensor(theirs, dtype=torch.float64).log())
    mean, sd = model.predict(results["x_new"])
    assert_allclose(mean, expected["mean"], atol=1e-4)
    assert_allclose(sd**2, expected["sd2"], rtol=1e-5)


@pytest.mark.parametrize(("kernel", "name"), [("gaussian", "Gaussian"), ("matern52", "Matern5_2")])
def test_hetgp_with_varying_noise(mcycle, kernel, name):
    times, acceleration, results = mcycle
    model = ko.Kriging(times, acceleration, kernel=kernel, noise="varying").fit()
    mean, sd = model.predict(results["x_new"], observation_noise=True)
    expected = results["heteroscedastic"][name]
    their_sd = (np.array(expected["upper"]) - expected["mean"]) / 1.645
    assert np.sqrt(np.mean((mean - expected["mean"]) ** 2)) < 0.05 * acceleration.std()
    assert np.median(np.abs(np.log(sd / their_sd))) < 0.2
    assert np.corrcoef(np.log(sd), np.log(their_sd))[0, 1] > 0.9


@pytest.mark.parametrize("name", ["MLE", "SCAD", "L1", "L2"])
def test_piston_slap_at_the_published_theta(reference, piston, name):
    for runs, results in [
        ("train12", "n12_authors_script_rmse1"),
        ("test100", "n100_authors_log_p100"),
    ]:
        case = piston[results][name]
        found = at_theta(*piston_runs(reference, runs), case["theta"]).estimates
        assert_allclose(
            [*found.coefficients, found.variance], [case["mu"], case["sigma2"]], rtol=1e-4
        )


def test_piston_slap_objectives_at_the_published_theta(reference, piston):
    data, cases = piston_runs(reference, "test100"), piston["n100_authors_log_p100"]
    penalties = {
        "MLE": None,
        "L1": ko.L1(0.105, convention="li-sudjianto"),
        # Their log's figure subtracts λθ² for λ = 0.25 √(log n / n), without the half.
        "L2": ko.L2(0.5 * math.sqrt(math.log(100) / 100), convention="li-sudjianto"),
    }
    for name, penalty in penalties.items():
        model = at_theta(*data, cases[name]["theta"], penalty=penalty)
        assert_allclose(objective(model), cases[name]["objective"], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The fit is flat")
@pytest.mark.parametrize("name", ["MLE", "SCAD", "L1", "L2"])
def test_piston_slap_fits_reach_at_least_the_published_objective(reference, piston, name):
    small, large = piston["n12_authors_script_rmse1"][name], piston["n100_authors_log_p100"][name]
    for runs, case, strength in [
        ("train12", small, piston["n12_paper_lambda_by_loo_cv"].get(name)),
        ("test100", large, large.get("lambda_cv")),
    ]:
        data = piston_runs(reference, runs)
        penalty = strength and getattr(ko, name)(strength, convention="li-sudjianto")
        ours = ko.Kriging(*data, kernel="gaussian", penalty=penalty, guard=False).fit()
        assert objective(ours) >= objective(at_theta(*data, case["theta"], penalty=penalty))


def test_scad_beats_plain_maximum_likelihood_on_piston_slap(reference, piston):
    train, (points, values) = piston_runs(reference, "train12"), piston_runs(reference, "test100")
    plain = at_theta(*train, piston["n12_authors_script_rmse1"]["MLE"]["theta"])
    penalized = ko.Kriging(*train, kernel="gaussian", penalty=ko.SCAD()).fit()
    errors = [np.median(np.abs(model.predict(points)[0] - values)) for model in (plain, penalized)]
    assert plain.estimates.flat
    assert errors[0] == pytest.approx(1.3375, abs=1e-4)
    assert errors[1] < 1.3375


def test_intervals_cover_held_out_replications_of_assemble_to_order(reference):
    table = pd.read_csv(reference / "ato_hetgp.csv")
    points, values = table.filter(like="b").to_numpy(), table.filter(like="y").to_numpy()
    train = table["is_train"].to_numpy() == 1
    model = ko.Kriging(points[train].repeat(10, 0), values[train].ravel()).fit()
    mean, sd = model.predict(points[~train], observation_noise=True)
    assert model.solution.factor.shape == (1000, 1000)
    assert 0.92 <= np.mean(np.abs(values[~train].T - mean) <= 1.96 * sd) <= 0.98
