"""A call imports only what it needs. Each script runs in a new process."""

import json
import random
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import torch

import krigopt_gpu as ko
from krigopt_gpu.cli import main
from krigopt_gpu.importing import deferred

RUNS = """
import json, sys
import krigopt_gpu as ko

def heavy():
    return [name for name in ("botorch", "gpytorch", "pandas", "scipy") if name in sys.modules]

def outputs(x, seed=0):
    seen.setdefault(case, heavy())
    return {"value": (x[0] - 0.3) ** 2 + seed % 7 / 100, "wait": 1 - x[0]}

seen, box = {}, [(0, 1), ko.Integer(1, 9), ko.Categorical(["a", "b"])]
cases = {"plain": {}, "limits": {"limits": {"wait": (None, 1)}}, "es": {"method": "es"}}
for case, options in (cases | {"front": {"objective": ["value", "wait"]}}).items():
    try:
        ko.minimize(outputs, box, budget=30, seed=0, callback=lambda result: 1 / 0, **options)
    except ZeroDivisionError:
        pass
repr(ko.minimize(lambda x: outputs(x), box, budget=15, seed=0))
seen["a whole exact run"] = heavy()
repr(ko.minimize(outputs, box[:1], budget=30, seed=0))
seen["a whole noisy run"] = heavy()
print(json.dumps(seen))
"""
READERS = """
import json, sys
from krigopt_gpu.cli import main

for line in json.loads(sys.argv[1]):
    assert main(line) == 0
    assert not {"scipy", "torch"} & sys.modules.keys(), line
"""


@pytest.fixture
def printed_by(pytestconfig):
    def run(*script):
        command = [sys.executable, "-c", *script]
        done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_the_default_method_needs_no_botorch_and_starts_with_torch_alone(printed_by):
    seen = json.loads(printed_by(RUNS))
    assert len(seen) == 6
    assert {case: names for case, names in seen.items() if names} == {
        "a whole noisy run": ["scipy"]
    }


def test_importing_the_package_adds_no_finder(printed_by):
    script = "import sys; old = [*sys.meta_path]; import krigopt_gpu; print(sys.meta_path == old)"
    assert printed_by(script) == "True\n"


def test_a_deferred_module_of_ours_is_imported_plainly_for_mypy():
    for path in Path(ko.__file__).parent.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        for package, module in re.findall(r'deferred\("(krigopt_gpu[\w.]*)\.(\w+)"\)', text):
            assert re.search(rf"if TYPE_CHECKING:\n[^:]*from {package} import {module}\n", text)


def test_show_and_export_need_no_torch(printed_by, tmp_path, capsys):
    def shop(x, seed=0):
        return {"cost": x["a"] + random.Random(seed).gauss(0, 0.1), "wait": 1 - x["a"]}

    space = {"a": (0, 1), "n": ko.Integer(1, 3), "b": ko.Real(0, 1, when={"n": [1, 3]})}
    studies = {
        "exact": (lambda x: shop(x), {"objective": "cost", "limits": {"2*wait": (None, 1)}}),
        "noisy": (shop, {"objective": "cost", "x0": {"a": 0.9, "n": 2}}),
        "front": (lambda x: shop(x), {"objective": ["cost", "wait"]}),
    }
    paths = [tmp_path / f"{name}.db" for name in studies]
    results = [
        ko.minimize(fun, space, budget=24, method="random", seed=0, storage=path, **options)
        for path, (fun, options) in zip(paths, studies.values(), strict=True)
    ]
    paths.append(tmp_path / "exact.toml")
    paths[-1].write_text("[space]\na = [0, 1]\n[[constraints]]\nweights = {a = 1}\nhigh = 1")
    lines = [
        [command, str(path), *flags]
        for path in paths
        for command in ("show", "export")
        for flags in ([], ["--json"])
    ]
    printed = printed_by(READERS, json.dumps(lines))
    assert all(repr(result) in printed for result in results)
    assert [main(line) for line in lines] == [0] * len(lines)
    assert printed == capsys.readouterr().out


@pytest.mark.filterwarnings("error")
def test_a_late_import_leaves_the_filters_and_is_not_made_in_inference_mode(tmp_path, monkeypatch):
    source = "import torch, warnings; ONE = torch.ones(1)\n"
    source += "warnings.warn('old', DeprecationWarning); warnings.simplefilter('always')"
    (tmp_path / "latecomer.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    module, filters = deferred("latecomer"), list(warnings.filters)
    assert "latecomer" not in sys.modules
    with torch.inference_mode():
        assert not module.ONE.is_inference()
    assert warnings.filters == filters


@pytest.mark.parametrize("package", [ko, ko.acquisition, ko.methods, ko.space, ko.study])
def test_a_package_has_the_names_that_it_lists_and_no_others(package):
    assert set(package.__all__) <= set(dir(package))
    assert all(hasattr(package, name) for name in package.__all__)
    with pytest.raises(AttributeError, match="has no attribute 'minimise'"):
        package.minimise  # noqa: B018
