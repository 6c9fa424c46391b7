import pickle

import numpy as np
import pytest
from scipy import stats

import krigopt_gpu as ko
from krigopt_gpu.intervals import from_replications


def run(space, fun, **options):
    return ko.minimize(fun, space, **{"budget": 30, "method": "random", "seed": 0} | options)


def test_the_model_predicts_in_the_users_units():
    def fun(x):
        return 1e6 - (x[0] - 300) ** 2

    model = ko.maximize(fun, [(100, 900)], budget=20, method="random", seed=0).model
    mean, _ = model.predict(np.array([[250.0], [700.0]]))
    assert mean == pytest.approx([fun([250]), fun([700])], rel=1e-3)


def test_the_model_knows_a_choice_by_name_and_by_position():
    space = {"a": (0, 1), "rule": ko.Categorical(["u", "v"]), "pinned": (2, 2)}
    result = run(space, lambda x: x["a"] + (x["rule"] == "v"))
    mean, _ = result.model.predict(np.array([[0.5, 0, 2], [0.5, 1, 2]]))
    assert mean == pytest.approx([0.5, 1.5], abs=0.02)
    assert result.model.predict(result.x)[0] == pytest.approx([result.fun], abs=1e-4)
    assert result.model.predict(result.history)[0] == pytest.approx(
        result.history["value"], abs=1e-4
    )


def test_a_result_prints_its_answer_and_escapes_it_in_html():
    result = run({"<b>": ko.Categorical(["<script>"])}, lambda x, seed: 1e9 + seed % 10)
    low, high = repr(result).replace(",", "").split("interval: ")[1].split()[:3:2]
    assert float(low) < result.fun < float(high)
    assert "<script>" in repr(result)
    assert "&lt;script&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


def test_a_result_and_its_error_can_be_pickled():
    with pytest.raises(ko.EvaluationError) as caught:
        run([(0, 1)], lambda x: 1 / int(x[0] < 0.9), constraints=[lambda x: -x[0]], x0=[0.5])
    twin = pickle.loads(pickle.dumps(caught.value)).result
    assert twin.history.equals(caught.value.result.history)


@pytest.mark.parametrize(
    ("noise", "count", "least"),
    [(stats.norm(), 10, 0.93), (stats.expon(), 10, 0.9), (stats.lognorm(1), 30, 0.92)],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_covers_the_mean_also_of_skewed_noise(noise, count, least, sign):
    samples = sign * noise.rvs((2000, count), random_state=0)
    _, low, high = np.transpose([from_replications(sample) for sample in samples])
    truth = sign * noise.mean()
    assert least <= np.mean((low <= truth) & (truth <= high)) <= 0.975


def test_replications_without_spread_or_company():
    assert from_replications([0.1] * 10) == (0.1, 0.1, 0.1)
    assert from_replications([2.0]) == (2.0, -np.inf, np.inf)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_interval_scales_with_the_values(scale):
    values = np.array([1.0, 2.0, 1.5, 1.2, 30.0, 1.1])
    assert np.divide(from_replications(values * scale), scale) == pytest.approx(
        from_replications(values)
    )


@pytest.mark.parametrize("choices", [[None, "fifo"], [None, 3]])
def test_the_history_keeps_the_choice_none(choices):
    space = {"x": ko.Real(0, 1), "rule": ko.Categorical(choices)}
    result = run(space, lambda x: x["x"], noisy=False)
    assert set(map(repr, result.history["rule"])) == set(map(repr, choices))
