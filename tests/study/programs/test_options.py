"""What an inactive variable takes out of a command, and that text stays text."""

import json
import shlex
import sys

import pytest

import krigopt_gpu as ko
from krigopt_gpu.study.programs.options import fill_arguments
from krigopt_gpu.study.programs.templates import INACTIVE

VALUES = {"rule": "fifo", "speed": 0.5, "slack": INACTIVE, "due": INACTIVE}
ECHO = "import json, sys; json.dump(sys.argv[2:], open(sys.argv[1], 'w')); print(1)"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("--slack {slack} --due={due:.1f} in.txt", "in.txt"),
        ("-s{slack} /due:{due} -Dmodel.slack={slack} --define=due={due} -v", "-v"),
        ("--slack {slack}ms --window={slack}:{due} --{rule}-due {due}", ""),
        ("--range {slack} {due} --speed {speed}", "--speed 0.5"),
        ("--range {slack} {speed}", "--range '' 0.5"),
        ("--range {speed} {slack}", "--range 0.5 ''"),
        ("-s {slack} {speed} {due} {rule}", "0.5 '' fifo"),
        ("--all=speed={speed},slack={slack}", "--all=speed=0.5,slack="),
        ("--all=mode=fast,slack={slack} {speed}:due={due}", "--all=mode=fast,slack= 0.5:due="),
        ("--out=run{slack}.txt --tag {slack}-{rule}", "--out=run.txt --tag -fifo"),
        ("-p slack={slack} -p speed={speed} -p due={due}", "-p speed=0.5"),
        ("--set slack={slack} due={due} in.txt", "in.txt"),
        ("--set slack={slack} speed={speed}", "--set speed=0.5"),
        ("speed={speed} --quiet slack={slack}", "speed=0.5 --quiet"),
        ("--slack {slack|0} --due={due:.1f|none}", "--slack 0 --due=none"),
        ("-c 'sim -v {speed} --slack {slack} --due={due}; cat out'", "-c 'sim -v 0.5; cat out'"),
        ("'speed={speed} slack={slack}'", "'speed=0.5 slack='"),
        ("--slack {{slack}} --home=${HOME}", "--slack {slack} --home=${HOME}"),
    ],
)
def test_an_inactive_variable_takes_out_only_what_passes_it(line, expected):
    assert fill_arguments(shlex.split(line), VALUES) == shlex.split(expected)


def seen_by_program(log, space, x0, *arguments):
    program = ko.Command([sys.executable, "-Sc", ECHO, log, *arguments])
    ko.minimize(program, space, budget=1, x0=x0, noisy=False, method="random")
    return json.loads(log.read_text())


def test_an_active_choice_of_none_is_passed(tmp_path):
    space = {"on": ko.Integer(0, 1), "cap": ko.Categorical([None, 5], when={"on": 1})}
    for x0, expected in [({"on": 1, "cap": None}, ["1", "--cap", "None"]), ({"on": 0}, ["0"])]:
        assert seen_by_program(tmp_path / "log", space, x0, "{on}", "--cap", "{cap}") == expected


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("text", ["a b; $(exit 3) `c` > 'd\"", "{slack} --slack={slack}\n\1", ""])
def test_a_choice_reaches_the_program_as_it_is(text, tmp_path):
    space = {"rule": ko.Categorical([text, "b"]), "slack": ko.Real(0, 1, when={"rule": "b"})}
    arguments = ["--rule", "{rule}", "--slack", "{slack}", "x {rule} -s{slack}"]
    seen = seen_by_program(tmp_path / "log", space, {"rule": text}, *arguments)
    assert seen == ["--rule", text, f"x {text}"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_options_of_a_script_are_no_code(tmp_path):
    (script := tmp_path / "model.py").write_text("print(1)")
    program = ko.Command([sys.executable, "-S", script, "-c", "{rule}"])
    assert ko.minimize(program, {"rule": ko.Categorical(["a;b"])}, budget=1, noisy=False).fun == 1


def test_a_choice_that_would_become_code_gets_a_warning():
    program = ko.Command([sys.executable, "-Sc", "print(len('{rule}'))"])
    with pytest.warns(UserWarning, match=r"{rule} stands within code.*it's"):
        ko.minimize(program, {"rule": ko.Categorical(["a", "it's"])}, budget=1, x0={"rule": "a"})
