"""`OptunaSampler` inside Optuna. The bounds on the answers are beyond a random sampler's luck."""

import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.testing import pytest_samplers
from optuna.trial import TrialState

import krigopt_gpu as ko
from krigopt_gpu.integrations.for_optuna import spaces
from krigopt_gpu.integrations.for_optuna.branches import Branches

optuna.logging.set_verbosity(optuna.logging.ERROR)


def study_of(seed=0, noisy=False, **options):
    return optuna.create_study(sampler=ko.integrations.OptunaSampler(seed, noisy=noisy), **options)


def bowl(trial):
    return (trial.suggest_float("x", 0, 1) - 0.3) ** 2 + (trial.suggest_float("y", 0, 1) - 0.6) ** 2


class TestOptunasOwnCases(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: ko.integrations.OptunaSampler(seed=0)


def test_it_maximizes_over_every_kind_of_distribution_under_any_name():
    def objective(trial):
        choice = trial.suggest_categorical("value", [None, 1.5, "best"])
        trial.suggest_int("seed", 0, 2**62)
        trial.suggest_int("fixed", 3, 3)
        return (choice == "best") - (
            (math.log10(trial.suggest_float("a rate", 1e-6, 1, log=True)) + 4) ** 2 / 4
            + (math.log10(trial.suggest_int("size", 1, 10_000, log=True)) - 1) ** 2 / 2
            + (trial.suggest_int("count", 0, 100, step=25) / 50 - 1.5) ** 2
            + (trial.suggest_float("share", 0, 1, step=0.1) - 0.3) ** 2
        )

    study = study_of(direction="maximize")
    study.optimize(objective, n_trials=40)
    assert study.best_value > 0.97


def branching(trial):
    if trial.suggest_categorical("rule", ["a", "b"]) == "a":
        return 0.2 + trial.suggest_float("p", 0, 1) ** 2
    layers = trial.suggest_int("layers", 1, 3)
    widths = [trial.suggest_float(f"w{at}", 0, 1) for at in range(layers)]
    return 0.3 * abs(layers - 2) + sum((each - 0.7) ** 2 for each in widths)


def test_it_learns_the_conditions_and_optimizes_within_a_branch():
    study = study_of()
    study.optimize(branching, n_trials=40)
    rules = spaces.rules_of(study.trials, spaces.distributions_of(study.trials))
    assert study.best_value < 1e-3
    assert rules == {
        "p": {"rule": [0]},
        "layers": {"rule": [1]},
        "w0": {"rule": [1]},
        "w1": {"layers": [2, 3]},
        "w2": {"layers": [3]},
    }


def test_a_range_and_a_parameter_may_depend_on_a_real_number():
    def objective(trial):
        low = trial.suggest_float("low", 0, 1)
        high = trial.suggest_float("high", low, 1)
        return (low - 0.4) ** 2 + (high - 0.8) ** 2 + (low > 0.8 and trial.suggest_float("z", 0, 1))

    study = study_of(noisy=None)
    study.optimize(objective, n_trials=25)
    assert study.best_value < 1e-3


def test_it_follows_a_range_that_the_user_narrows():
    study = study_of()
    study.optimize(bowl, n_trials=8)
    study.optimize(
        lambda t: (
            (t.suggest_float("x", 0.5, 1) - 0.3) ** 2 + (t.suggest_float("y", 0, 1) - 0.6) ** 2
        ),
        n_trials=10,
    )
    assert min(trial.value for trial in study.trials[8:]) < 0.0405


def coupled(trial, low=0.0, high=1.0, count=1):
    """With each y at 0.2 the best is 0.36, far from where it is otherwise."""
    x = trial.suggest_float("x", 0, 1)
    y = np.mean([trial.suggest_float(f"y{at}", low, high) for at in range(count)])
    return (x - y) ** 2 + (trial.suggest_float("z", 0, 1) - y) ** 2 + (y - 0.8) ** 2


@pytest.mark.parametrize("count", [1, 12])
@pytest.mark.parametrize("way", ["enqueued", "one value", "withheld"])
def test_it_optimizes_the_others_for_parameters_that_are_fixed_in_mid_study(way, count):
    study, fixed = study_of(), {f"y{at}": 0.2 for at in range(count)}
    study.optimize(lambda trial: coupled(trial, count=count), n_trials=12)
    for _ in range(16 * (way == "enqueued")):
        study.enqueue_trial(fixed)
    if way == "withheld":
        with pytest.warns(optuna.exceptions.ExperimentalWarning):
            study.sampler = optuna.samplers.PartialFixedSampler(fixed, study.sampler)
    ends = (0.2, 0.2) if way == "one value" else (0, 1)
    study.optimize(lambda trial: coupled(trial, *ends, count), n_trials=16)
    assert min(trial.value for trial in study.trials[12:]) == pytest.approx(0.36, abs=2e-4)


def test_trials_with_other_values_guide_a_parameter_that_is_fixed_anew_each_time():
    study = study_of()
    study.optimize(coupled, n_trials=15)
    for y in np.linspace(0.1, 0.9, 8):
        study.enqueue_trial({"y0": y})
    study.optimize(coupled, n_trials=8)
    gaps = [each.value - (each.params["y0"] - 0.8) ** 2 for each in study.trials[15:]]
    assert np.median(gaps) < 0.01


def test_in_many_variables_a_fixed_parameter_keeps_what_was_found_for_the_others():
    def objective(trial):
        return sum((trial.suggest_float(f"x{at}", 0, 1) - 0.15) ** 2 for at in range(16))

    study = study_of()
    study.optimize(objective, n_trials=110)
    for _ in range(8):
        study.enqueue_trial({"x3": 0.5})
    study.optimize(objective, n_trials=8)
    assert min(trial.value for trial in study.trials[110:]) < 0.35**2 + 0.3


@pytest.mark.parametrize(("fixed", "before"), [(1, 60), (5, 8)])
def test_earlier_trials_are_modelled_where_they_pay_for_the_fixed_variables(fixed, before):
    def objective(trial):
        x = np.array([trial.suggest_float(f"x{at}", 0, 1) for at in range(10)])
        return ((x[fixed:] - x[:fixed].mean()) ** 2).sum() + (x[:fixed].mean() - 0.5) ** 2

    gaps = []
    for study in map(study_of, range(3)):
        study.optimize(objective, n_trials=before)
        for _ in range(22):
            study.enqueue_trial({f"x{at}": 0.4 for at in range(fixed)})
        study.optimize(objective, n_trials=22)
        gaps.append(min(trial.value for trial in study.trials[before + 1 :]) - 0.01)
    assert np.median(gaps) < 0.01


def test_a_fixed_choice_leaves_only_its_own_parameters_to_search():
    study = study_of()
    study.optimize(branching, n_trials=20)
    for _ in range(12):
        study.enqueue_trial({"rule": "b", "layers": 1})
    study.optimize(branching, n_trials=12)
    assert study.sampler._mirror.problem.free == ["w0"]
    assert min(trial.value for trial in study.trials[20:]) == pytest.approx(0.3, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("suggest", ["suggest_float", "suggest_int"])
def test_a_name_whose_range_depends_on_a_choice_is_searched_in_each(suggest, seed):
    def objective(trial):
        low, width, least = {"a": (0, 1000, 0.2), "b": (5000, 10**5, 0), "c": (-7, 0, 0.3)}[
            trial.suggest_categorical("kind", ["a", "b", "c"])
        ]
        share = (getattr(trial, suggest)("x", low, low + width) - low) / (width or 1)
        return least + (share - 0.7) ** 2 + (trial.suggest_float("y", 0, 1) - 0.4) ** 2

    study = study_of(seed)
    study.optimize(objective, n_trials=30)
    assert study.best_value < 1e-4
    assert len({tuple(trial.params.values()) for trial in study.trials}) >= 29


@pytest.mark.parametrize(
    ("kinds", "highs", "expected"),
    [
        ("aaabbb", [1, 1, 1, 2, 2, 2], 2),
        ("ababab", [1, 2, 1, 2, 1, 3], 2),  # one of them was changed later
        ("abcabc", [1, 1, 2, 1, 1, 2], 2),
        ("ababab", [1, 1, 1, 2, 2, 2], 1),  # the user has changed it
        ("ababab", [1, 2, 3, 4, 5, 6], 1),  # it follows a real number
    ],
)
def test_ranges_are_told_apart_only_if_a_choice_explains_them(kinds, highs, expected):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    for kind, high in zip(kinds, highs, strict=True):
        study.enqueue_trial({"kind": kind})
        trial = study.ask()
        trial.suggest_categorical("kind", ["a", "b", "c"])
        study.tell(trial, trial.suggest_float("x", 0, high))
    branches = Branches.of(study.trials, ["x"])
    assert len({branches.key("x", trial) for trial in study.trials}) == expected


@pytest.mark.parametrize("old_style", [False, True])
def test_constraints_hold_the_answer_at_their_edge(old_style):
    def excess(trial):
        return [0.5 - trial.params["x"]]

    def objective(trial):
        value = bowl(trial)
        if not old_style:
            trial.set_constraint("x is large", excess(trial)[0])
        return value

    options = {"noisy": False, "constraints_func": excess if old_style else None}
    study = optuna.create_study(sampler=ko.integrations.OptunaSampler(0, **options))
    study.optimize(objective, n_trials=18)
    assert 0.04 <= study.best_value < 0.042


def test_it_spreads_along_the_feasible_front_of_two_directions():
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        trial.set_constraint("x is large", 0.4 - x)
        return x, math.sqrt(x) - 5 * (y - 0.3) ** 2

    study = study_of(directions=["minimize", "maximize"])
    study.optimize(objective, n_trials=26)
    near = [each.params["x"] for each in study.best_trials if abs(each.params["y"] - 0.3) < 0.05]
    assert len(near) >= 10
    assert 0.4 <= min(near) < 0.5 < 0.9 < max(near)


def test_too_many_directions_are_refused_before_the_first_evaluation():
    with pytest.raises(ValueError, match="up to 4 directions, not 5"):
        study_of(directions=["minimize"] * 5).optimize(bowl, n_trials=1)


@pytest.mark.parametrize("error", [ValueError, optuna.TrialPruned])
def test_it_keeps_away_from_failed_and_pruned_trials(error):
    def objective(trial):
        if trial.suggest_float("x", 0, 1) > 0.5:
            raise error
        return bowl(trial)

    study = study_of(pruner=optuna.pruners.HyperbandPruner(1, 9))
    study.optimize(objective, n_trials=22, catch=ValueError)
    assert study.best_value < 1e-4
    assert sum(trial.state != TrialState.COMPLETE for trial in study.trials[10:]) <= 2


def test_enqueued_trials_count_where_they_were_run():
    study = study_of()
    study.optimize(bowl, n_trials=2)
    for fixed in ({"x": 0.9}, {"x": 0.0, "y": 1.0}, {"y": 0.1}):
        study.enqueue_trial(fixed)
    study.optimize(bowl, n_trials=14)
    history = study.sampler._mirror._study.result().history
    expected = [[each.params["x"], each.params["y"], each.value] for each in study.trials[:-1]]
    assert history[["x0", "x1", "value"]].to_numpy() == pytest.approx(np.array(expected))
    assert study.best_value < 1e-4


def test_other_processes_resume_from_the_storage_and_avoid_running_trials():
    storage = optuna.storages.InMemoryStorage()
    first = study_of(storage=storage, study_name="shared")
    first.optimize(bowl, n_trials=6)
    samplers = [pickle.loads(pickle.dumps(first.sampler)) for _ in range(3)]
    studies = [optuna.load_study(study_name="shared", storage=storage, sampler=s) for s in samplers]
    for _ in range(4):
        trials = [(trial := study.ask(), bowl(trial)) for study in studies]
        for study, pair in zip(studies, trials, strict=True):
            study.tell(*pair)
    assert first.best_value < 1e-4
    assert len({round(trial.value, 12) for trial in first.trials}) == 18
    assert [len(each._mirror._study.pending) for each in samplers] == [1, 2, 3]


def test_threads_share_one_search():
    study = study_of()
    study.optimize(bowl, n_trials=24, n_jobs=3)
    assert study.best_value < 1e-3


def test_a_seed_fixes_the_trials_and_a_sampler_may_serve_another_study():
    sampler, runs = ko.integrations.OptunaSampler(seed=3), []
    for each in (sampler, sampler, ko.integrations.OptunaSampler(seed=4)):
        study = optuna.create_study(sampler=each, study_name="same")
        study.optimize(bowl, n_trials=8)
        runs.append([trial.params for trial in study.trials])
    assert runs[0] == runs[1] != runs[2]


def test_it_goes_on_when_every_point_has_been_tried():
    study = study_of()
    study.optimize(lambda trial: trial.suggest_int("n", 1, 5), n_trials=8)
    assert sorted(trial.params["n"] for trial in study.trials[:5]) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": -1}, "seed must be"),
        ({"method": "atuo"}, "Did you mean 'auto'"),
        ({"noisy": "yes"}, "noisy must be"),
        ({"constraints_func": [0]}, "constraints_func must be"),
    ],
)
def test_a_bad_option_is_refused_at_once(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ko.integrations.OptunaSampler(**options)
