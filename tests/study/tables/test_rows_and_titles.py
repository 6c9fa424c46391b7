"""Which rows of a table are trials, and which columns count."""

import pytest

import krigopt_gpu as ko
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.space import Space
from krigopt_gpu.study.tables.results import read_results

RULES = {"rule": ko.Categorical(["fifo", "mean"]), "slack": ko.Real(0, 1, when={"rule": "mean"})}


@pytest.fixture
def read(tmp_path):
    def read(text, space=None, objective=None):
        (table := tmp_path / "t.csv").write_text(text)
        goal = Goal.checked(objective, False, None)
        return read_results(table, Space(space or {"a": (0, 9)}), goal)

    return read


@pytest.mark.parametrize(
    "header",
    [
        "a (m),cost (€),cost_sem (€),Status (ok/failed),Seed [int]",
        "params_a [m],values_cost (€),cost (€)_sem,state(),seed",
        "A(m),output_cost[€],Cost [€] SEM,trial_status (Ax),seed (-)",
    ],
)
def test_a_unit_is_ignored_in_every_title(header, read):
    first, second = read(f"{header}\n1,2,0.5,ok,7\n2,1,0.5,failed,8\n", objective="cost").rows
    assert (first.x, first.outputs["cost"].sem, first.seed) == ([1], 0.5, 7)
    assert second.outputs == {"cost": None}


def test_a_status_with_a_unit_is_checked_and_two_of_them_are_refused(read):
    with pytest.warns(UserWarning, match="'broke' is unknown"):
        read("a,value,Status (run)\n1,2,broke\n")
    with pytest.raises(ValueError, match="column for 'status' is ambiguous"):
        read("a,value,Status (run),Status (oven)\n1,2,ok,failed\n")
    assert read("a,value,status,Status (oven)\n1,2,ok,failed\n").rows[0].outputs == {"value": 2}


@pytest.mark.parametrize(
    ("first", "trials"),
    [
        ("fifo,,n/a,", 2),
        ("FIFO,unused,-,", 2),
        ("fifo,n/a,#N/A,failed", 2),
        (",min,€,", 1),
        ("-,(min),-,", 1),
    ],
)
def test_a_first_row_without_numbers_is_a_trial_if_it_names_a_choice(first, trials, read):
    assert len(read(f"rule,slack,value,status\n{first}\nmean,0.5,3,\n", RULES).rows) == trials


def test_a_unit_under_a_variable_that_is_always_active_shows_a_row_of_units(read):
    text = "rule,a,value\nkind,m,€\nfifo,1,2\n"
    assert len(read(text, {"rule": RULES["rule"], "a": (0, 9)}).rows) == 1


def test_labelled_totals_are_set_aside_unless_the_label_is_a_choice_or_a_name(read):
    with pytest.warns(UserWarning, match="lines 4, 5: it sums up"):
        assert len(read("run,a,value\n1,1,2\n2,3,4\nAverage,2,3\nMax,3,4\n").rows) == 2
    assert len(read("rule,slack,value\nfifo,,2\nmean,0.5,3\n", RULES).rows) == 2
    assert len(read("pool,a,value\nsum,1,2\nsum,3,4\nmax,3,4\n").rows) == 3


def test_a_number_among_choices_is_read_as_the_one_that_it_can_be(read):
    text = "batch;value\n1.000;2,5\n0,5;3\n"
    assert [row.x for row in read(text, {"batch": ko.Ordinal([0.5, 1000])}).rows] == [[1], [0]]
    with pytest.raises(ValueError, match=r"'1\.000' is ambiguous"):
        read(text, {"batch": ko.Ordinal([0.5, 1, 1000])})


@pytest.mark.parametrize("objective", ["cost", "cost + 2*wait", ["cost", "time"]])
@pytest.mark.parametrize("returned", [None, {"cost": None}])
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_history_of_failures_is_data_and_a_formula_is_not_blamed(objective, returned):
    options = {"objective": objective, "limits": {"wait": (None, 1)}, "method": "random"}
    history = ko.minimize(lambda x: returned, {"a": (0, 1)}, budget=2, **options).history
    again = ko.Study({"a": (0, 1)}, data=history, **options).result().history
    assert again[["a", "status"]].equals(history[["a", "status"]])
    with pytest.raises(ValueError, match="has no column"):
        ko.Study({"a": (0, 1)}, data=history.assign(status="ok"), **options)
