"""What a result says without a confirmation, judged by true means that the tests know."""

import itertools
import math

import numpy as np
import pytest

import krigopt_gpu as ko
from tests.engine.test_confirmation import Shortlist

SPACE = {"a": (0, 1)}
SETTINGS = np.linspace(0, 1, 12).tolist()


def normal(*seed):
    return np.random.default_rng(seed).normal()


def valley(a):
    return 5 + 3 * (a - 0.4) ** 2


def from_rows(rows, space=SPACE, **options):
    return ko.Study(space, data=rows, seed=0, method="random", **options).result()


def holds(result, truth):
    return result.interval[0] <= truth <= result.interval[1]


def test_rows_with_the_same_seeds_do_not_average_their_luck_away():
    def result(run, seeds):
        rows = [
            {"a": a, "value": valley(a) + normal(run, seed) + 0.01 * normal(run, seed, at)}
            | ({"seed": seed} if seeds else {})
            for at, a in enumerate(SETTINGS * 2)
            for seed in range(3)
        ]
        return from_rows(rows, noisy=True)

    knowing, blind = ([result(run, seeds) for run in range(8)] for seeds in (True, False))
    assert sum(holds(each, valley(each.x["a"])) for each in knowing) >= 7
    assert np.mean([np.ptp(e.interval) for e in knowing]) > 2 * np.mean(
        [np.ptp(each.interval) for each in blind]
    )


def test_results_under_one_seed_give_no_interval():
    rows = [{"a": a, "value": valley(a) + 0.7, "seed": 4} for a in SETTINGS]
    result = from_rows(rows)
    assert result.noisy
    assert np.ptp(result.interval) == math.inf


def test_one_noisy_result_gives_no_interval():
    result = from_rows([{"a": 0.5, "value": 2.5}], noisy=True)
    assert (result.fun, result.interval) == (2.5, (-math.inf, math.inf))


def test_results_without_a_repeat_are_said_to_be_taken_as_exact():
    rows = [{"a": a, "value": valley(a)} for a in SETTINGS]
    assert "taken as exact" in from_rows(rows).message
    assert "taken as exact" not in from_rows(rows, noisy=False).message
    assert "taken as exact" not in from_rows([*rows, rows[0]]).message


def test_a_formula_has_the_errors_of_its_operands():
    rows = [{"a": 0.5, "rent": 10, "rent_sem": 1.0, "late": 2, "late_sem": 0.5}]
    result = from_rows(rows, objective="rent + 4*late")
    assert result.history["rent + 4*late_sem"].tolist() == pytest.approx([3.0])
    assert result.interval == pytest.approx((18 - 1.96 * 3, 18 + 1.96 * 3), abs=1e-3)


def test_a_sample_without_scatter_is_no_certainty():
    """All of eight trials pass in two of three samples, if each passes with a chance of 0.95."""
    held = 0
    for run in range(5):
        passed = np.random.default_rng(run).random((12, 8)) < 0.95 - 0.5 * np.c_[SETTINGS] ** 2
        rows = [
            {"a": a, "value": each.mean(), "value_sem": each.std(ddof=1) / 8**0.5}
            for a, each in zip(SETTINGS, passed, strict=True)
        ]
        result = from_rows(rows, maximize=True)
        assert np.ptp(result.interval) > 0.02
        held += holds(result, 0.95 - 0.5 * result.x["a"] ** 2)
    assert held >= 4


def test_passes_and_failures_are_noise_and_their_rate_is_not_flattered():
    """No setting matters, so the estimate must be near the share of passes among all."""
    errors = []
    for run in range(4):
        random = np.random.default_rng(run)
        table = dict(zip("abc", random.random((3, 100)), strict=True))
        table["value"] = 1.0 * (random.random(100) < 0.85)
        result = from_rows(table, dict.fromkeys("abc", (0, 1)), maximize=True)
        assert result.noisy
        assert holds(result, 0.85)
        errors.append(result.fun - table["value"].mean())
    assert np.mean(errors) < 0.07


def test_a_pass_that_ties_with_its_probe_is_not_taken_for_exact():
    study = ko.Study(SPACE, maximize=True, common_random_numbers=True, seed=0)
    for _ in range(10):
        trial = study.ask()
        study.tell(trial, float(trial.x["a"] > 0.5))
    result = study.result()
    assert result.history["a"].duplicated().any()
    assert result.noisy
    assert result.interval[0] < 1


def test_a_repeated_pass_is_not_said_to_have_no_repeat():
    rows = [{"a": 0.1, "value": 0}] + [{"a": 0.9, "value": 1}] * 2
    assert "No point was repeated" not in from_rows(rows, maximize=True).message


def test_one_tie_does_not_make_a_count_exact():
    rows = [{"a": 0.5, "value": 8}] * 2 + [{"a": 0.9, "value": 15}]
    assert np.ptp(from_rows(rows, noisy=True).interval) > 1


def test_few_results_at_the_last_level_are_not_taken_for_exact():
    space, held = SPACE | {"grid": ko.Fidelity(["rough", "full"], costs=[1, 5])}, 0
    for run in range(12):
        points = [("rough", a) for a in SETTINGS * 2] + [("full", a) for a in SETTINGS[1::3]]
        rows = [
            {"a": a, "grid": grid, "value": valley(a) + 0.3 * normal(run, at)}
            for at, (grid, a) in enumerate(points)
        ]
        result = ko.Study(space, data=rows, noisy=True, seed=0).result()
        held += holds(result, valley(result.x["a"]))
    assert held >= 11


@pytest.mark.parametrize("counts", [(1, 8), (8, 1)])
def test_a_level_with_a_single_point_leaves_a_result_and_a_model(counts):
    space = SPACE | {"grid": ko.Fidelity(["rough", "full"], costs=[1, 5])}
    rows = [
        {"a": a, "grid": grid, "value": valley(a) + 0.05 * normal(at, count, n)}
        for grid, count in zip(["rough", "full"], counts, strict=True)
        for at, a in enumerate(SETTINGS[:count])
        for n in range(3)
    ]
    result = ko.Study(space, data=rows, seed=0).result()
    assert holds(result, valley(result.x["a"]))
    assert result.model.predict(result.x)[0] == pytest.approx(result.fun, abs=0.1)


@pytest.mark.parametrize(("noise", "expected"), [(0.0, range(2)), (0.1, range(7, 9))])
def test_noise_is_mostly_found_in_a_table_whose_points_are_spread_over_levels(noise, expected):
    space, found = dict.fromkeys("abc", (0, 1)) | {"grid": ko.Fidelity([0, 1], costs=[1, 5])}, 0
    for run in range(8):
        random = np.random.default_rng(run)
        table = dict(zip("abc", random.random((3, 30)), strict=True)) | {"grid": [0, 1] * 15}
        table["value"] = valley(table["a"]) + table["b"] + random.normal(0, noise, 30)
        found += ko.Study(space, data=table, seed=0).result().noisy
    assert found in expected


def test_only_results_at_x_show_a_limit_and_the_message_says_how_many():
    def rows(each):
        return [
            {"a": a, "value": valley(a) + 0.05 * normal(at, n), "wait": 1 + 0.1 * normal(n, at, 1)}
            for at, a in enumerate(SETTINGS)
            for n in range(each)
        ]

    single, many = (from_rows(rows(n), noisy=True, limits={"wait": (None, 2)}) for n in (1, 10))
    assert single.outputs["high"]["wait"] < 2
    assert single.success
    assert single.outputs["verdict"]["wait"] == "not shown"
    assert "expects x to meet" in single.message
    assert "replications at x" in single.message
    assert many.outputs["verdict"]["wait"] == "met"


def test_the_replications_that_would_settle_a_limit_follow_the_power_of_a_test():
    """Four of five tests find a distance of δ deviations after (2.8 / δ)² replications."""
    waits = 0.9 + np.array([-1, 1] * 10) * 0.5 * (19 / 20) ** 0.5
    rows = [{"a": 0.5, "value": 1.0, "wait": wait} for wait in waits]
    assert "need 200 replications at x" in from_rows(rows, limits={"wait": (None, 1)}).message


def test_an_unconfirmed_answer_keeps_clear_of_a_limit():
    """Cheaper settings wait longer, so the cheapest that seems to do is most likely a lucky one."""
    met = 0
    for run in range(12):
        rows = [
            {"a": a, "value": a, "wait": 1 - a + 0.15 * normal(run, at)}
            for at, a in enumerate(np.linspace(0, 1, 40))
        ]
        result = from_rows(rows, noisy=True, limits={"wait": (None, 0.5)})
        met += result.success and result.x["a"] >= 0.5
    assert met >= 10


def test_an_untried_point_does_not_replace_rows_that_are_clearly_better():
    def ripples(points):
        return ((points - 0.4) ** 2 + 0.08 * np.cos(30 * points)).sum(-1)

    random = np.random.default_rng(1)
    sites = np.concatenate([random.random((50, 3)), random.normal(0.4, 0.07, (50, 3))])
    rows = [
        dict(zip("abc", x, strict=True)) | {"value": ripples(x) + random.normal(0, 0.005)}
        for x in sites.repeat(3, 0)
    ]
    result = ko.Study(dict.fromkeys("abc", (0, 1)), data=rows, seed=0).result()
    assert ripples(np.array([*result.x.values()])) < ripples(sites).min() + 0.02


@pytest.mark.parametrize(("noise", "answer"), [(0.01, 0.4), (1.0, 0.9)])
def test_a_row_replaces_a_confirmed_answer_only_if_it_is_clearly_better(noise, answer):
    rows = [{"a": 0.4, "value": valley(0.4) + noise * normal(at, 1)} for at in range(5)]
    options = {"budget": 30, "method": Shortlist([0.9]), "data": rows, "seed": 0}
    result = ko.minimize(lambda x, seed: valley(x["a"]) + noise * normal(seed), SPACE, **options)
    assert result.x == {"a": answer}
    assert holds(result, valley(answer))


def test_the_model_is_the_one_behind_an_unconfirmed_value():
    rows = [{"a": a, "value": valley(a) + 0.1 * normal(at)} for at, a in enumerate(SETTINGS)]
    result = from_rows(rows, noisy=True)
    assert "the model's prediction" in result.message
    assert result.model.predict(result.x)[0] == pytest.approx(result.fun)


def test_the_model_takes_further_results_without_their_variances():
    rows = [{"a": a, "value": valley(a) + 0.1 * normal(at)} for at, a in enumerate(SETTINGS)]
    model = from_rows(rows, noisy=True).model
    larger = model.conditioned_on({"a": [0.5] * 50}, [4.0] * 50).fit()
    assert larger.predict({"a": 0.5})[0] == pytest.approx(4.0, abs=0.1)
    assert larger.estimates.ranges < model.estimates.ranges / 2


def test_a_front_does_not_show_a_rare_event_to_be_rarer_than_it_could_see():
    def plant(x, seed):
        lost = float(np.random.default_rng(seed).random() < 0.02)
        return {"cost": x["a"], "time": 1 - x["a"], "lost": lost}

    options = {"objective": ["cost", "time"], "limits": {"lost": (None, 0.01)}, "method": "random"}
    for seed in range(3):
        result = ko.minimize(plant, SPACE, budget=40, seed=seed, **options)
        assert result.outputs["verdict"]["lost"] != "met"


def test_a_front_survives_an_event_that_first_occurs_in_its_confirmation():
    calls = itertools.count()

    def simulate(x, seed):
        value = x["a"] + 0.1 * normal(seed)
        return {"f": value, "g": 1 - value, "late": float(next(calls) == 55)}

    options = {"objective": ["f", "g"], "limits": {"late": (None, 0.5)}, "method": "nsga2"}
    front = ko.minimize(simulate, SPACE, budget=60, seed=0, **options).front
    assert len(front) > 1
    assert front["late_high"].between(0.01, 1).all()


def test_an_output_that_varied_elsewhere_has_width_where_it_ties():
    rows = [{"a": 0.2, "value": 1.5}] * 4 + [{"a": 0.8, "value": each} for each in (2.2, 4.7, 3.1)]
    result = from_rows(rows)
    assert result.x == {"a": 0.2}
    assert result.interval[0] < 1.5 < result.interval[1]


def test_limits_that_were_never_met_together_are_called_so():
    rows = [{"a": a, "value": a, "heat": a, "flow": a} for a in (0.1, 0.5, 0.9)]
    result = from_rows(rows, noisy=False, limits={"heat": (None, 0.2), "flow": (0.8, None)})
    assert "No point met all limits together." in result.message
    assert "No point was found to meet" not in result.message


def test_an_objective_that_never_changed_is_pointed_out():
    rows = [{"a": a, "value": 7.0} for a in SETTINGS]
    assert "was 7 in every evaluation" in from_rows(rows, noisy=False).message


def test_a_level_that_always_fails_is_pointed_out():
    space = SPACE | {"grid": ko.Fidelity(["rough", "full"], costs=[1, 5])}
    rows = [{"a": a, "grid": "full", "value": valley(a)} for a in (0.1, 0.5)]
    rows += [{"a": a, "grid": "rough", "value": None} for a in (0.1, 0.5)]
    result = ko.Study(space, data=rows, noisy=False, seed=0).result()
    assert "All evaluations at 'rough' failed." in result.message
