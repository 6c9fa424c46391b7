"""Our model and our criteria inside Ax."""

import importlib
import logging
import sys

import numpy as np
import pytest
import torch
from ax.adapter.cross_validation import cross_validate
from ax.adapter.registry import Generators
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, SurrogateSpec
from ax.storage.botorch_modular_registry import REVERSE_MODEL_REGISTRY
from botorch.acquisition.input_constructors import get_acqf_input_constructor
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.utils.datasets import SupervisedDataset

import krigopt_gpu as ko
from krigopt_gpu.integrations.ax_hook import register_with_ax
from tests.models import dense

# Ax's own use of pandas.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

POINTS = [{"a": a, "b": b} for a, b in (10 * dense.uniform(16, 2)).tolist()]
TRUTH = np.array([(each["a"] - 3) ** 2 + (each["b"] - 6) ** 2 for each in POINTS])
SEARCH = {"num_restarts": 2, "raw_samples": 512, "options": {"maxiter": 10}}
CRITERIA = [name for name in ko.acquisition.__all__ if name not in ("LogEHVI", "Pointwise")]


@pytest.fixture(autouse=True)
def quiet_and_seeded():
    logging.disable(logging.WARNING)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        yield
    logging.disable(logging.NOTSET)


def client_of(results, config, **options):
    spec = GeneratorSpec(
        Generators.BOTORCH_MODULAR,
        generator_kwargs={"surrogate_spec": SurrogateSpec([config]), **options},
        generator_gen_kwargs={"model_gen_options": {"optimizer_kwargs": SEARCH}},
    )
    client = Client()
    client.configure_experiment([RangeParameterConfig(name, (0.0, 10.0), "float") for name in "ab"])
    client.configure_optimization(objective="-cost")
    node = GenerationNode(name="kriging", generator_specs=[spec])
    client.set_generation_strategy(GenerationStrategy(name="kriging", nodes=[node]))
    for point, result in zip(POINTS, results, strict=True):
        client.complete_trial(client.attach_trial(point), {"cost": result})
    return client


def test_a_saved_client_goes_on_with_our_model_loss_and_criterion(tmp_path):
    options = {"kernel": "gaussian", "penalty": ko.SCAD(1e-3)}
    config = ModelConfig(ko.Kriging, options, mll_class=ko.losses.REML)
    client = client_of(
        [(value, 0.0) for value in TRUTH], config, botorch_acqf_class=ko.acquisition.LogEI
    )
    client.save_to_json_file(str(tmp_path / "client.json"))
    client = Client.load_from_json_file(str(tmp_path / "client.json"))
    first, second = client.get_next_trials(2).values()
    assert [first["a"], first["b"]] == pytest.approx([3, 6], abs=0.5)
    assert second != pytest.approx(first, abs=1e-3)

    adapter = client._generation_strategy.adapter
    model = adapter.generator.surrogate.model
    assert (model.structure.criterion, model.structure.penalty) == ("reml", ko.SCAD(1e-3))
    assert model.process.noise == "known"
    for fold in cross_validate(adapter, folds=4):
        error = fold.predicted.means[0] - fold.observed.data.means[0]
        assert abs(error) < 4 * fold.predicted.covariance[0, 0] ** 0.5 < 30


def test_noise_is_inferred_where_errors_are_missing():
    noisy = TRUTH + np.random.default_rng(0).normal(0, 6, len(TRUTH))
    client = client_of(noisy.tolist(), ModelConfig(ko.Kriging))
    client.get_next_trials(1)
    mean, sem = np.array([each["cost"] for each in client.predict(POINTS)]).T
    assert (abs(mean - TRUTH) < 2 * sem).sum() >= 13
    assert np.median(sem) < 6


def test_noise_is_inferred_if_only_some_errors_are_given():
    X, Y = dense.sample(8)
    variances = torch.tensor([0.0] + [torch.nan] * 7).double().unsqueeze(-1)
    data = SupervisedDataset(
        X, Y.unsqueeze(-1), Yvar=variances, feature_names=["a", "b"], outcome_names=["y"]
    )
    assert ko.Kriging(**ko.Kriging.construct_inputs(data)).process.noise == "fitted"


@pytest.mark.parametrize("name", CRITERIA)
def test_every_criterion_is_built_for_a_minimum_and_for_pending_points(name):
    X = torch.tensor([0, 0.1, 0.2, 0.5, 0.6, 0.9, 1]).double().unsqueeze(-1)
    Y, kind = (6 * X).sin(), getattr(ko.acquisition, name)
    offered = {
        "model": ko.Kriging(X, Y, 1e-4).fit(),
        "training_data": SupervisedDataset(X, Y, feature_names=["x"], outcome_names=["y"]),
        "bounds": [(0.0, 1.0)],
        "posterior_transform": ScalarizedPosteriorTransform(-torch.ones(1).double()),
    }
    inputs, grid = (
        get_acqf_input_constructor(kind),
        torch.linspace(0, 1, 41).double().view(-1, 1, 1),
    )
    values = kind(**inputs(**offered))(grid)
    best = values.argmax()
    assert 0.65 < grid[best] < 0.88
    assert kind(**inputs(**offered, X_pending=grid[best]))(grid[best]) < values[best]
    with pytest.raises(ValueError, match=f"{name} rates one objective"):
        inputs(**offered, constraints=[lambda Y: Y[..., 0]])


def test_the_classes_are_registered_whichever_package_is_imported_first(monkeypatch):
    name = "ax.storage.json_store.registry"
    monkeypatch.setattr(sys, "path_importer_cache", dict(sys.path_importer_cache))
    monkeypatch.delitem(REVERSE_MODEL_REGISTRY, "krigopt_gpu.Kriging")
    register_with_ax()
    assert REVERSE_MODEL_REGISTRY.pop("krigopt_gpu.Kriging") is ko.Kriging

    monkeypatch.setattr(sys.modules["ax.storage.json_store"], "registry", sys.modules[name])
    monkeypatch.delitem(sys.modules, name)
    register_with_ax()
    assert "krigopt_gpu.Kriging" not in REVERSE_MODEL_REGISTRY
    importlib.import_module(name)
    assert REVERSE_MODEL_REGISTRY["krigopt_gpu.Kriging"] is ko.Kriging
