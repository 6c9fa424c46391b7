"""Programs and files of each release, against today's code. `record.py` wrote the folders."""

import inspect
import json
import pickle
import pickletools
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import torch

import krigopt_gpu as ko
from tests.released import record

RELEASES = sorted(each.parent for each in Path(__file__).parent.glob("*/expected.json"))
ROOT = Path(__file__).parents[2]


def expected(release, part):
    return json.loads((release / "expected.json").read_text()).get(part, {})


def cases(part):
    return [
        pytest.param(release, name, id=f"{release.name} {name}")
        for release in RELEASES
        for name in expected(release, part)
    ]


each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def assert_holds(now, then):
    """Everything that was seen then is there now. Fields and columns may have been added."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_holds(now[name], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-5, abs=1e-7, nan_ok=True)
    else:
        assert now == then


def unpickled(release, name):
    with zipfile.ZipFile(release / "pickles.zip") as archive:
        pickled = archive.read(name)
    if b"StringDtype" in pickled and pd.__version__.startswith("2."):
        pytest.skip("it holds a table of pandas 3, whose type for text pandas 2 cannot load")
    return pickle.loads(pickled)


def counted(fun, calls):
    def with_seed(x, seed):
        calls.append(x)
        return fun(x, seed)

    def without_seed(x):
        calls.append(x)
        return fun(x)

    return with_seed if "seed" in inspect.signature(fun).parameters else without_seed


def searches_in(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT count(*) FROM journal WHERE kind = 'start'").fetchone()[0]


@each_release
def test_every_released_call_is_still_accepted(release):
    def positional(parameters):
        return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]

    def required(parameters):
        return {p for p, kind, default in parameters if default == "required" and "VAR" not in kind}

    today = record.signatures()
    for name, old in json.loads((release / "signatures.json").read_text()).items():
        assert positional(today[name])[: len(positional(old))] == positional(old), name
        defaults = {parameter: default for parameter, _, default in today[name]}
        assert required(today[name]) <= required(old), name
        for parameter, _, default in old:
            assert parameter in defaults, name
            assert default in ("required", "optional", defaults[parameter]), (name, parameter)


@pytest.mark.parametrize(("release", "name"), cases("pickles"))
def test_a_released_pickle_loads_whole_and_can_be_pickled_again(release, name):
    loaded, then = unpickled(release, name), expected(release, "pickles")[name]
    if name == "front result" and loaded._known is None:
        # It was pickled before it was read, so today's model makes its estimates.
        assert loaded.fun == pytest.approx(then.pop("fun"), rel=0.02)
        assert loaded.interval == pytest.approx(then.pop("interval"), rel=0.02)
    again = pickle.loads(pickle.dumps(loaded))
    for thing in (loaded, again):
        assert_holds(record.observe(thing), then)


def test_the_estimate_in_a_read_result_of_the_first_release_is_found():
    estimate = pickle.loads(b"ckrigopt_gpu.study.answer.estimates\nEstimate\n(I2\nI1\nI3\ntR.")
    assert (estimate.low, estimate.mean, estimate.high) == (1, 2, 3)


@each_release
def test_released_models_can_be_fitted_again(release):
    for name in ("Kriging, penalty", "Kriging, gpytorch", "hierarchical"):
        model = unpickled(release, name)
        before = model.predict(record.PROBES)[0]
        assert model.fit().predict(record.PROBES)[0] == pytest.approx(before, abs=0.1)


@each_release
@pytest.mark.parametrize("name", ["study", "noisy study", "constrained study"])
def test_a_released_study_in_memory_goes_on(release, name):
    study = unpickled(release, name)
    for trial in [*study.pending, *study.ask(2)]:
        if name == "constrained study":
            assert sum(trial.x) == pytest.approx(1)
            assert 0.4 - 1e-9 <= max(trial.x) <= 0.8 + 1e-9
        study.tell(trial, {"value": 1.0, "id": 0})
    assert (study.result().nfev, study.maximize) == (13, name == "study")


@each_release
def test_new_pickles_of_models_and_results_name_public_classes_only(release):
    public = {name.rpartition(".")[2] for name in record.signatures()}
    returned = {"Choice", "Variogram", "VariogramFit"}
    names = [name for name in expected(release, "pickles") if name.startswith("Kriging")]
    names += ["hierarchical", "surface", "variogram", "variogram fit", "result", "noisy result"]
    for name in [*names, "error", "choice", "robust result", "study"]:
        steps = pickletools.genops(pickle.dumps(unpickled(release, name), protocol=2))
        paths = [path for step, path, _ in steps if step.name == "GLOBAL"]
        ours = {path.split()[1] for path in paths if path.startswith("krigopt_gpu")}
        assert ours, name
        assert ours <= public | returned, name


@pytest.mark.parametrize(
    "name", ["Kriging, plain", "hierarchical", "surface", "result", "choice", "study"]
)
def test_a_pickle_of_a_newer_format_is_refused(name, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("krigopt_gpu.released.pickling.FORMAT", 99)
        pickled = pickle.dumps(unpickled(RELEASES[0], name))
    with pytest.raises(ValueError, match="newer format 99"):
        pickle.loads(pickled)


def test_torch_saves_a_model_with_what_was_attached_to_it(tmp_path):
    model = unpickled(RELEASES[0], "Kriging, transforms")
    model.note = "calibrated"
    torch.save(model, tmp_path / "model.pt")
    twin = torch.load(tmp_path / "model.pt", weights_only=False)
    assert_holds(record.observe(twin), record.observe(model))
    assert twin.note == "calibrated"


def test_a_new_process_finds_former_modules_and_imports_no_torch_for_them():
    script = (
        "import pickle, sys\n"
        "pickle.loads(b'ckrigopt_gpu.models.sites\\nSites\\n.')\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


def test_no_stand_in_hides_a_real_module():
    ours = {name: each for name, each in sys.modules.items() if name.startswith("krigopt_gpu.")}
    paths = [ROOT.joinpath(*name.split(".")) for name, each in ours.items() if not each.__spec__]
    assert paths
    files = [file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py")]
    assert [file for file in files if file.exists()] == []


@pytest.mark.parametrize(("release", "name"), cases("studies"))
def test_a_released_study_opens_whole_and_goes_on(release, name, tmp_path):
    path, then = shutil.copy(release / f"{name}.db", tmp_path), expected(release, "studies")[name]
    assert_holds(record.observe(ko.load(path).result()), then)
    calls, arguments = [], record.studies()[name]
    arguments = arguments | {"fun": counted(arguments["fun"], calls), "seed": 0, "storage": path}
    result = ko.minimize(**arguments, budget=record.BUDGET + 2)
    assert len(calls) == result.nfev - then["nfev"] == 2
    assert_holds(record.observe(result.history[: then["nfev"]]), then["history"])


@pytest.mark.parametrize(("release", "name"), cases("unfinished"))
def test_an_unfinished_study_goes_on_with_all_its_results(release, name, tmp_path):
    path = shutil.copy(release / record.file_of(name), tmp_path)
    then, calls = expected(release, "unfinished")[name], []
    assert_holds(record.observe(ko.load(path).result()), then)
    arguments = record.unfinished_studies()[name][1]
    result = ko.minimize(
        **arguments | {"fun": counted(arguments["fun"], calls), "seed": 0, "storage": path}
    )
    assert_holds(record.observe(result.history[: then["nfev"]]), then["history"])
    assert len(calls) == result.nfev - then["nfev"]
    cheap = (result.history["days"] == 30).sum() if name == "with levels" else 0
    assert result.nfev - 0.75 * cheap == pytest.approx(arguments["budget"], abs=0.8)
    assert result.success
    assert not result.noisy or "fresh replications" in result.message


@pytest.mark.parametrize("name", expected(RELEASES[0], "studies"))
def test_a_study_of_format_1_is_marked_as_the_newest_only_by_a_write(name, tmp_path):
    def contents():
        with closing(sqlite3.connect(path)) as database:
            version = database.execute("PRAGMA user_version").fetchone()[0]
            return version, database.execute("SELECT * FROM journal").fetchall()

    path = Path(shutil.copy(RELEASES[0] / f"{name}.db", tmp_path))
    ko.load(path).result()
    assert path.read_bytes() == (RELEASES[0] / f"{name}.db").read_bytes()
    version, before = contents()
    assert version == 1
    ko.minimize(**record.studies()[name], seed=0, storage=path, budget=record.BUDGET + 1)
    version, after = contents()
    assert (version, after[: len(before)]) == (3, before)


@each_release
@pytest.mark.parametrize(("changes", "searches"), [({}, 1), ({"elite": 0}, 2)])
def test_a_released_search_is_resumed_by_the_same_object_only(release, changes, searches, tmp_path):
    path, method = shutil.copy(release / "nested.db", tmp_path), record.method_objects()["nested"]
    method = replace(method, **changes)
    ko.minimize(record.bowl, record.BOX, budget=record.BUDGET, method=method, seed=0, storage=path)
    assert searches_in(path) == searches


@each_release
def test_a_released_comparison_is_reused_for_the_same_methods_only(release, tmp_path):
    path, calls = shutil.copy(release / "comparison.db", tmp_path), []
    fun = counted(record.bowl, calls)
    assert_holds(record.observe(record.compare(path, fun).runs), expected(release, "comparison"))
    assert not calls
    other = replace(record.method_objects()["nested"], elite=0)
    for methods in ({"nested": other}, {"by another label": "ga"}):
        calls.clear()
        record.compare(path, fun, methods=methods)
        assert calls


def test_a_comparison_of_a_newer_format_is_refused_and_left_as_it_is(tmp_path):
    path = Path(shutil.copy(RELEASES[0] / "comparison.db", tmp_path))
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(ValueError, match="newer format 99"):
        record.compare(path)
    assert path.read_bytes() == before
