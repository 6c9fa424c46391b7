import math
import pickle

import numpy as np
import pandas as pd
import pytest

import krigopt_gpu as ko


def result_of(space, table, noisy=False, **options):
    study = ko.Study(space, method="random", noisy=noisy, **options)
    study.add(pd.DataFrame(table))
    return study.result()


def uniform(count, names="ab"):
    return dict(zip(names, np.random.default_rng(0).uniform(size=(len(names), count)), strict=True))


def holds(table, truth):
    return ((table["total_low"] <= truth) & (truth <= table["total_high"])).all()


def test_ishigamis_function_has_its_published_indices():
    def ishigami(x):
        return math.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * math.sin(x[1]) ** 2

    result = ko.minimize(ishigami, [(-math.pi, math.pi)] * 3, budget=250, method="random", seed=1)
    table, totals = result.importance(), [0.5576, 0.4424, 0.2437]
    assert list(table) == ["main", "total", "total_low", "total_high"]
    assert table["main"].tolist() == pytest.approx([0.3139, 0.4424, 0], abs=0.05)
    assert table["total"].tolist() == pytest.approx(totals, abs=0.05)
    assert holds(table, totals)
    assert (table["total_high"] - table["total_low"]).max() < 0.25


def test_sobols_function_has_its_analytic_indices():
    weights = np.array([0, 1, 4.5, 99])
    result = ko.minimize(
        lambda x: np.prod((abs(4 * x - 2) + weights) / (1 + weights)),
        [(0, 1)] * 4,
        budget=150,
        method="random",
        seed=1,
    )
    table, alone = result.importance(), 1 / (3 * (1 + weights) ** 2)
    whole = np.prod(1 + alone)
    assert table["main"].to_numpy() == pytest.approx(alone / (whole - 1), abs=0.05)
    totals = alone / (1 + alone) * whole / (whole - 1)
    assert table["total"].to_numpy() == pytest.approx(totals, abs=0.05)


def test_every_kind_of_variable_is_spread_evenly_over_its_own_values():
    heights = {"p": 0.0, "q": 2.0, "r": 0.5}
    space = {
        "rate": ko.Real(1e-4, 1, log=True),
        "n": ko.Integer(1, 3),
        "pinned": (2, 2),
        "rule": ko.Categorical(list(heights)),
    }

    def simulate(x):
        return {"value": math.log10(x["rate"]) + x["n"] + heights[x["rule"]], "big": 1e200 * x["n"]}

    result = ko.minimize(simulate, space, budget=50, method="random", seed=0)
    table = result.importance()
    parts = np.array([16 / 12, 2 / 3, 0, np.var(list(heights.values()))])
    assert table["main"].to_numpy() == pytest.approx(parts / parts.sum(), abs=0.02)
    assert holds(table, parts / parts.sum())
    assert not table.loc["pinned"].any()
    assert result.importance("big")["total"].tolist() == pytest.approx([0, 1, 0, 0], abs=0.02)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).importance(), table)


def test_noise_is_no_variables_share_and_pure_noise_leaves_all_open():
    x, noise = uniform(80), np.random.default_rng(1).normal(size=80)
    outputs = {"value": 2 * x["a"] + x["b"] + 0.2 * noise, "static": noise}
    result = result_of(dict.fromkeys(x, (0, 1)), x | outputs, noisy=True, limits={"static": (0, 9)})
    assert result.importance()["total"].tolist() == pytest.approx([0.8, 0.2], abs=0.07)
    static = result.importance("static")
    assert (static["total_high"] - static["total_low"]).min() > 0.7


def test_points_in_one_corner_claim_nothing_about_the_rest():
    x = uniform(20)
    table = result_of({"a": (0, 1), "b": (0, 30)}, x | {"value": x["a"]}).importance()
    assert table[["total_low", "total_high"]].to_numpy().tolist() == [[0, 1], [0, 1]]


def test_a_noisy_overload_is_not_smoothed_away():
    """The wait explodes at small b, and its noise with it. The true wait at b = 0.02 is 65."""
    rise, held = (70 * np.exp(-12 * np.linspace(0, 1, 1000))).var(), 0
    share = rise / (rise + 35**2 * 3 / 16)
    for run in range(8):
        random = np.random.default_rng(run)
        table = {"a": random.integers(0, 4, 80), "b": random.random(80)}
        excess = 0.5 + 35 * (table["a"] == 0) + 70 * np.exp(-12 * table["b"])
        table["value"] = 9.5 + excess * random.normal(1, 0.4, 80)
        result = result_of({"a": ko.Integer(0, 3), "b": (0, 1)}, table, noisy=True)
        held += holds(result.importance().loc[["b"]], share)
        assert result.model.predict({"a": 2, "b": 0.02})[0] > 25
    assert held >= 6


def test_shares_with_a_fixed_sum_cannot_be_told_apart():
    """On these points 3a + 2b equals 2 + a - 2c, so no model can know that c is idle."""
    x = dict(zip("abc", np.random.default_rng(0).dirichlet([1, 1, 1], 40).T, strict=True))
    table = result_of(dict.fromkeys(x, (0, 1)), x | {"value": 3 * x["a"] + 2 * x["b"]}).importance()
    assert holds(table, [9 / 13, 4 / 13, 0])
    assert holds(table, [1 / 5, 0, 4 / 5])


def test_a_choice_without_results_may_matter():
    x = uniform(20, "a") | {"rule": ["p", "r"] * 10}
    space = {"a": (0, 1), "rule": ko.Categorical(["p", "q", "r"])}
    row = result_of(space, x | {"value": x["a"]}).importance().loc["rule"]
    assert (row["total"], row["total_high"]) == pytest.approx((0, 1), abs=0.01)


def test_a_constant_output_has_no_shares():
    table = result_of({"a": (0, 1), "b": (0, 1)}, uniform(9) | {"value": 7.0}).importance()
    assert table.to_numpy().tolist() == [[0, 0, 0, 1]] * 2


def test_a_history_too_long_for_one_model_is_thinned():
    x = uniform(10_500)
    result = result_of(dict.fromkeys(x, (0, 1)), x | {"value": 2 * x["a"] + x["b"]})
    assert result.importance()["total"].tolist() == pytest.approx([0.8, 0.2], abs=0.01)


def test_what_cannot_be_answered_is_refused():
    few = result_of({"a": (0, 1), "b": (0, 1)}, uniform(3) | {"cost": [1, 2, 3]}, objective="cost")
    with pytest.raises(ValueError, match=r"output='cots' is unknown\. Did you mean 'cost'"):
        few.importance("cots")
    with pytest.raises(ValueError, match="at 4 points, and there are 3"):
        few.importance()
    wide = ko.minimize(sum, [(0, 1)] * 101, budget=2, method="random", noisy=False)
    with pytest.raises(ValueError, match="up to 100 variables"):
        wide.importance()
