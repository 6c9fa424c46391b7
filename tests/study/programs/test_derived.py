import pickle
import re

import pytest

import krigopt_gpu as ko
from tests.study.programs.test_command import python, run

pytestmark = pytest.mark.filterwarnings("error")

ECHO = "import sys, json; print(json.dumps(dict(value=0, got=sys.argv[1:])))"
SPACE = {"cycle": ko.Integer(40, 90), "green_a": ko.Integer(10, 30)}


def given(derived, x, *args):
    return python(ECHO, *args, derived=derived, format="json")(x)["got"]


def test_values_follow_in_any_order_and_whole_ones_stay_whole():
    derived = {"twice": "2 * half", "half": "b / 2", "b": "cycle - lost - a", "lost": "2 * 3"}
    derived |= {"real": "2 * rate", "share": "hundred * 0.07", "hundred": 100}
    args = ["{b}", "{b:.1f}", "{half}", "{twice}", "{lost}", "{real}", "{share}"]
    got = given(derived, {"cycle": 61, "a": 30, "rate": 1.5}, *args)
    assert got == ["25", "25.0", "12.5", "25", "6", "3.0", "7"]


def test_templates_and_env_get_them_and_no_variable_counts_as_unused(tmp_path):
    (tmp_path / "in.txt").write_text("{b}")
    code = "import os; print(int(open('in.txt').read()) * int(os.environ['K']))"
    derived = {"b": "x0 - 6", "k": "2 * x1"}
    command = python(code, templates=[tmp_path / "in.txt"], env={"K": "{k:d}"}, derived=derived)
    assert run(command, [ko.Integer(7, 20), ko.Integer(1, 9)], x0=[10, 3]).fun == 24


def test_a_variable_behind_an_unused_value_is_unused():
    with pytest.warns(UserWarning, match="never given 'green_a'"):
        run(python("print({cycle})", derived={"b": "cycle - green_a"}), SPACE)


def test_an_undefined_value_fails_only_that_evaluation():
    derived = {"twice": "2 * r", "r": "6 / n", "unused": "1 / (n - 1)"}
    command, space = python("print({twice})", derived=derived), {"n": ko.Ordinal([-1, 0, 1])}
    history = run(command, space, budget=3, method="grid", noisy=False).history.set_index("n")
    assert history["value"].dropna().to_dict() == {-1: -12, 1: 12}
    assert history.loc[0, "error"] == "The derived value r = 6 / n is undefined at n = 0."


def test_a_value_is_inactive_with_its_variable():
    space = {"rule": ko.Categorical(["a", "b"]), "slack": ko.Integer(1, 3, when={"rule": "b"})}
    code = "import sys; print(len(sys.argv) + {ms|10})"
    command = python(code, "{rule}", "--ms", "{ms}", derived={"ms": "1000 * slack"})
    assert run(command, space, x0={"rule": "a"}).fun == 12
    assert run(command, space, x0={"rule": "b", "slack": 2}).fun == 2004


@pytest.mark.parametrize(
    ("derived", "words"),
    [
        ({"a": "b + 1", "b": "c", "c": "a"}, "circle: 'a' uses 'b' uses 'c' uses 'a'"),
        ({"b": "cycel - 6"}, "'b' uses 'cycel', which is no variable and no derived value. Did"),
        ({"cycle": "green_a"}, "'cycle' has the name of a variable"),
        ({"seed": "cycle"}, "cannot have the name 'seed'"),
        ({"b": "cycle -"}, "'b' is 'cycle -'. It is no complete formula"),
        ({"b": "open('f')"}, "'open' is not allowed"),
        ({"b": "1 / 0"}, "which is undefined"),
        ({"b": [1]}, "'b' must be a formula in quotes, or a number, not [1]"),
        ({"b": "2 * rule"}, "whose choice 'fifo' is no number"),
        ({f"b{at}": at for at in range(201)}, "201 values; the limit is 200"),
        ({"wait": "cycle - 6"}, "Write (cycle - 6) in its place"),
    ],
)
def test_slips_are_refused_by_name(derived, words):
    space = SPACE | {"rule": ko.Categorical([1, "fifo"])}
    with pytest.raises((TypeError, ValueError), match=re.escape(words)):
        run(python("print(1)", derived=derived), space, limits={"2 * wait": (0, 1)})


def test_pickles_work_with_and_without_derived_values():
    assert pickle.loads(pickle.dumps(python("print({b})", derived={"b": "a + 1"})))({"a": 1}) == 2
    old = python("print({a})")
    del old._derived
    assert pickle.loads(pickle.dumps(old))({"a": 1}) == 1
