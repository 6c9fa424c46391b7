import pandas as pd
import pytest

import krigopt_gpu as ko
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.space import Space
from krigopt_gpu.study.tables.results import read_results


def read(table, space=None, objective=None, limits=None):
    return read_results(
        table, Space(space or {"a": (0, 1)}), Goal.checked(objective, False, limits)
    )


@pytest.mark.parametrize("title", ["status", "State", "trial_status"])
@pytest.mark.parametrize("word", ["failed", "PRUNED", "Early stopped", "error: no memory"])
def test_a_row_marked_as_failed_is_not_the_answer(title, word):
    rows = [{"a": 0.1, "value": -1, title: word}, {"a": 0.3, "value": 2, title: "ok"}]
    result = ko.Study({"a": (0, 1)}, data=rows, noisy=False, method="random").result()
    assert (result.fun, result.history["status"].tolist()) == (2, ["failed", "ok"])


@pytest.mark.filterwarnings("ignore:.*not used yet")
def test_optunas_export(tmp_path):
    optuna = pytest.importorskip("optuna")
    study, states = optuna.create_study(), optuna.trial.TrialState
    for duration in (1, 2, 3, 4):  # the export has a column of that name too
        study.enqueue_trial({"duration": duration})
        trial = study.ask({"duration": optuna.distributions.IntDistribution(1, 9)})
        trial.set_user_attr("wait", 0.5)
        trial.report(-7.0, 0)
    study.tell(0, 5.0)
    study.tell(1, state=states.PRUNED)
    study.tell(2, state=states.FAIL)
    study.tell(study.ask(), state=states.FAIL)
    assert study.trials_dataframe()["value"][1] == -7
    study.trials_dataframe().to_csv(tmp_path / "t.csv")
    failed = {"value": None, "wait": None}
    for table in (tmp_path / "t.csv", *(study.trials_dataframe(multi_index=m) for m in (0, 1))):
        earlier = read(table, {"duration": ko.Integer(1, 9)}, limits={"wait": (0, 1)})
        rows = [row[:2] for row in earlier.rows]
        assert rows == [([1], {"value": 5, "wait": 0.5}), ([2], failed), ([3], failed)]
        assert earlier.under_way == [[4]]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_axs_export():
    api = pytest.importorskip("ax.api.client")
    configs = pytest.importorskip("ax.api.configs")
    client = api.Client()
    client.configure_experiment([configs.RangeParameterConfig("a", (0, 1), "float")])
    client.configure_optimization("-cost")
    for a in (0.1, 0.2, 0.3, 0.4, 0.5):
        client.attach_trial({"a": a})
    client.complete_trial(0, {"cost": 5.0})
    for trial in (1, 2):
        client.attach_data(trial, {"cost": -7.0}, progression=1)
    client.mark_trial_failed(1)
    client.mark_trial_early_stopped(2)
    client.mark_trial_abandoned(3)
    earlier = read(client.summarize(), objective="cost")
    assert [row.outputs["cost"] for row in earlier.rows] == [5, None, None, None]
    assert earlier.under_way == [[0.5]]


@pytest.mark.parametrize(
    "row", [{"value": "Pending"}, {"value": "running..."}, {"status": "pending"}, {"note": "new"}]
)
def test_a_row_under_way_is_neither_a_result_nor_a_failure(row):
    earlier = read([{"a": 0.5} | row])
    assert (earlier.rows, earlier.under_way) == ([], [[0.5]])


def test_results_under_another_name_are_not_taken_for_pending():
    with pytest.raises(ValueError, match="no column 'value'"):
        read([{"a": 0.5, "cost": -3}])


@pytest.mark.parametrize(
    ("status", "words", "count"),
    [("dubious", "is unknown", 1), ("running", "not used yet", 0), ("cancelled", "never run", 0)],
)
def test_a_status_that_is_in_doubt_is_reported(status, words, count):
    with pytest.warns(UserWarning, match=f"row 0: .*{words}"):
        assert len(read([{"a": 0.5, "value": 1, "status": status}]).rows) == count


def test_a_variable_called_state_is_no_status():
    table = pd.DataFrame({"state": ["running", "failed"], "value": [1, 2]})
    earlier = read(table, {"state": ko.Categorical(["running", "failed"])})
    assert earlier.rows == [([0], {"value": 1}, None), ([1], {"value": 2}, None)]


def test_a_row_under_way_is_pending_until_a_table_has_its_result(tmp_path):
    def opened(*rows):
        options = {"budget": 2, "noisy": False, "seed": 0, "storage": tmp_path / "s.db"}
        return ko.Study({"n": ko.Integer(1, 5)}, data=list(rows), **options)

    with opened([1, 7.0], [2, "pending"], [3, "pending"]) as study:
        trials = study.ask(3)
        assert sorted(trial.x["n"] for trial in trials) == [4, 5]
        for trial in trials:
            study.tell(trial, 9.0)
    with opened([1, 7.0], [2, "pending"], [3, "pending"]) as study:
        assert [trial.x["n"] for trial in study.pending] == [2, 3]
        study.tell(study.pending[0], 8.0)
    for _ in range(2):
        with opened([1, 7.0], [2, "pending"], [3, 1.0]) as study:
            result = study.result()
            assert (study.pending, result.nfev, len(result.history), result.fun) == ([], 2, 5, 1)


def test_a_row_that_is_withdrawn_adds_nothing_to_the_budget():
    study = ko.Study([(0, 1)], data=[[0.5, "pending"]], budget=12, noisy=True, method="random")
    study.withdraw(study.pending[0])
    while trials := study.ask(1):
        study.tell(trials[0], trials[0].seed % 7)
    assert "fresh replications" in study.result().message


def test_a_run_does_not_wait_for_a_row_under_way():
    with pytest.warns(UserWarning, match="1 row.* under way"):
        result = ko.minimize(sum, [(0, 1)], data=[[0.5, "pending"]], budget=3, method="random")
    assert len(result.history) == 3
