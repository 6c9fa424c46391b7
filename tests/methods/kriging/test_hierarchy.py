import copy
import json

import pytest
import torch

import krigopt_gpu as ko
from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.methods import EGO, Hierarchy
from krigopt_gpu.methods.core.observations import sites_of
from krigopt_gpu.methods.kriging.surrogates import hierarchy
from krigopt_gpu.numerics import snapshots
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.space import Space
from tests.methods.driving import answers, bowl, finish

BOX = [(-3, 3), (-3, 3)]
RULES = ["periodic", "stalled", "random", "crowded", "absorbing"]


def waves(points):
    return (7 * points).sin().sum(-1)


class Feeder:
    """A modeller that is fed random points, whatever it believes."""

    def __init__(self, runs=(0,), **options):
        streams = Streams.for_runs(0, runs)
        self.task = Batch(Space([(0, 1)] * 2), EGO(), streams, budget=999, noisy=False).task
        self.fitter = Hierarchy(min_global=6, **options).start(self.task)
        self.probes = Streams.for_runs(1).uniform(9, 2).expand(len(runs), -1, -1)

    def ask(self, count):
        history = self.task.history
        points = self.task.streams.at(history.length).uniform(count, 2)
        return history.append(points, points[..., 0] >= 0, self.task.room, False), points

    def tell(self, slots, points, fun=waves):
        self.task.history.record(slots, fun(points).unsqueeze(-1))
        return self.fit()

    def fit(self, fitter=None):
        return (fitter or self.fitter).fit(sites_of(self.task, 0), False)

    def step(self, count=1, fun=waves):
        return self.tell(*self.ask(count), fun)


@pytest.fixture
def divisions(monkeypatch):
    """The numbers of sites at which they were divided anew."""
    sizes, cluster = [], hierarchy.cluster

    def counting(features, *others):
        sizes.append(features.shape[1])
        return cluster(features, *others)

    monkeypatch.setattr(hierarchy, "cluster", counting)
    return sizes


@pytest.mark.parametrize(
    "options",
    [
        *({"recluster": rule} for rule in RULES),
        {"models": "global"},
        {"models": "local", "influence": "center"},
        {"extend_local": True, "share_parameters": True, "shielding": 30},
    ],
)
def test_it_finds_the_minimum(options):
    batch = finish(EGO(model=Hierarchy(min_global=8, **options)), bowl, BOX, 35, runs=range(3))
    assert bowl(answers(batch)).max() < 0.02


def test_periodic_counts_steps_and_not_fits(divisions):
    feeder = Feeder(recluster="periodic", patience=3)
    for count in [40, *[1] * 7]:
        feeder.step(count)
        feeder.fit()
    assert divisions == [40, 43, 46]


def test_stalled_waits_while_values_improve(divisions):
    feeder = Feeder(recluster="stalled", patience=2)
    feeder.step(40)
    for value in [-3, 0, -4, 0, 0, -5]:
        feeder.step(fun=lambda points, value=value: 0 * points[..., 0] + value)
    assert divisions == [40, 45]


def test_crowded_waits_for_a_clusters_worth_and_absorbing_longer(divisions):
    feeder = Feeder(recluster="crowded")
    feeder.step(60)
    number = int(feeder.fitter.clusters.number)
    expected = next(60 + gain for gain in range(99) if gain > (60 + gain) / number)
    absorbing = Feeder(recluster="absorbing")
    absorbing.step(60)
    for _ in range(expected - 60):
        feeder.step()
        absorbing.step()
    assert divisions == [60, 60, expected]


def test_random_divides_with_the_published_chance():
    feeder = Feeder(range(150), recluster="random", share_parameters=True, min_cluster=8)
    feeder.step(30)
    chance = 1 / (feeder.fitter.clusters.number + 1)
    feeder.step(fun=lambda points: 0 * points[..., 0])
    divided = feeder.fitter.clusters.centre[:, -1] >= 0
    assert float(divided.double().mean()) == pytest.approx(float(chance.mean()), abs=0.1)


def test_the_reduced_model_reinstates_omitted_sites_that_look_promising(divisions):
    feeder = Feeder(models="global", radius=0.5)
    feeder.step(40)
    assert int(feeder.fitter.clusters.is_global.sum()) == 6 + 1
    feeder.fit()
    assert int(feeder.fitter.clusters.is_global.sum()) == 6 + 1


@pytest.mark.parametrize("rule", RULES)
def test_a_run_alone_equals_itself_in_a_batch(rule):
    options = {"recluster": rule, "patience": 2, "kernel": "matern32"}
    alone, batch = Feeder([2], **options), Feeder(range(4), **options)
    for count in (40, 1, 2, 1):
        single, several = (each.step(count).model.moments(each.probes) for each in (alone, batch))
        torch.testing.assert_close(single.mean[0], several.mean[2], atol=1e-4, rtol=0)


@pytest.mark.parametrize("penalty", [ko.L1(3), ko.L2(3, variance=True)])
def test_a_penalty_lengthens_the_short_ranges_of_both_levels(penalty):
    plain, penalized = (
        Feeder(penalty=each).step(40).model.mixture.hierarchy for each in (None, penalty)
    )
    assert penalized.top.parameters.min() > plain.top.parameters.min() + 0.3
    assert penalized.blocks[0].posterior.parameters.min() > plain.parameters.min() + 0.3


def test_each_model_chooses_an_open_strength_and_predicts_a_bowl_better():
    def bowl(points):
        return (points - 0.4).square().sum(-1)

    errors = []
    for penalty in (None, ko.SCAD()):
        feeder = Feeder(range(6), models="local", kernel="gaussian", penalty=penalty)
        feeder.step(39, bowl)
        mean = feeder.step(1, bowl).model.moments(feeder.probes).mean
        errors.append((mean - bowl(feeder.probes)).abs().log().mean().exp())
    assert errors[1] < 0.7 * errors[0]


def test_an_extended_global_model_holds_all_sites():
    feeder = Feeder(extend_global=True, share_parameters=True)
    assert feeder.step(380).model.mixture.hierarchy.top.prepared.size.item() == 380


def test_a_step_refits_only_the_cluster_that_gained_a_site():
    feeder = Feeder(models="local", recluster="periodic")
    before = feeder.step(60).model.mixture.hierarchy.parameters[0]
    after = feeder.step(fun=lambda points: 9 + waves(points)).model.mixture.hierarchy.parameters[0]
    centre = feeder.fitter.clusters.centre[0]
    assert (after[:-1] != before).any(1).equal(centre[:-1] == centre[-1])


def test_late_results_keep_every_site_interpolated():
    feeder = Feeder(range(2))
    late = feeder.ask(3)
    feeder.step(40)
    before = feeder.fitter.clusters.centre
    fitted = feeder.tell(*late, lambda points: 0 * points[..., 0])
    assert feeder.fitter.clusters.centre[:, 3:].equal(before.where(before < 0, before + 3))
    mean = fitted.model.moments(fitted.sites.points).mean
    torch.testing.assert_close(mean, fitted.sites.means, atol=1e-4, rtol=0)


def test_pending_points_lose_their_uncertainty():
    feeder = Feeder(range(2))
    fitted, probes = feeder.step(40), feeder.probes[:, :2]
    mean, before, _ = fitted.model.moments(probes)
    wanted = torch.tensor([[True, False]] * 2)
    believing = feeder.fitter.condition(fitted.sites.join(Sites.single(probes, mean, wanted)))
    after = believing.model.moments(probes).deviation
    assert (after[:, 0] < 1e-2 * before[:, 0]).all()
    assert (after[:, 1] > 0.3 * before[:, 1]).all()


def test_a_snapshot_and_a_copy_go_on_as_the_original():
    feeder = Feeder(range(2))
    for count in (40, 1, 1):
        feeder.step(count)
    restored, twin = Hierarchy(min_global=6).start(feeder.task), copy.copy(feeder.fitter)
    snapshots.restored(restored, json.loads(json.dumps(snapshots.to_plain(feeder.fitter))))
    expected = feeder.step().model.moments(feeder.probes)[:2]
    for other in (restored, twin):
        torch.testing.assert_close(feeder.fit(other).model.moments(feeder.probes)[:2], expected)


def test_the_belief_is_a_batched_botorch_model():
    feeder = Feeder(range(3))
    model = feeder.step(40).model
    posterior = model.posterior(feeder.probes.transpose(0, 1).unsqueeze(-2))
    torch.testing.assert_close(posterior.mean[..., 0, 0].T, model.moments(feeder.probes).mean)


def test_it_combines_with_noise_and_selection():
    method = EGO(model=Hierarchy(min_global=8), selection="iss", replications=2)
    assert bowl(answers(finish(method, bowl, BOX, 120, noise=0.3, runs=range(3)))).max() < 0.5


def test_it_combines_with_the_hybrid_search():
    method = EGO(model=Hierarchy(min_global=8), hybrid=True)
    assert bowl(answers(finish(method, bowl, BOX, 30, runs=range(2)))).max() < 0.02


def test_noise_may_turn_up_during_a_run():
    feeder = Feeder(range(2))
    assert not feeder.step(40).sites.noise.any()
    feeder.task.history.record(feeder.ask(1)[0], torch.zeros(2, 1, 1).double())
    assert feeder.fitter.fit(sites_of(feeder.task, 0), True).sites.noise.min() > 0


def test_by_name_with_failures_categories_and_limits():
    def simulate(x):
        if x["a"] < -2:
            return None
        return {"cost": (x["a"] - 1) ** 2 + (x["kind"] != "b"), "load": x["a"]}

    space = {"a": (-3, 3), "kind": ko.Categorical(["a", "b", "c"])}
    options = {"objective": "cost", "limits": {"load": (None, 0.5)}, "noisy": False, "seed": 0}
    result = ko.minimize(simulate, space, budget=35, method="hierarchical", **options)
    assert result.fun == pytest.approx(0.25, abs=0.05)


@pytest.mark.parametrize("options", [{"recluster": "random"}, {}, {"models": "global"}])
def test_any_device(device, options):
    method = EGO(model=Hierarchy(min_global=4, radius=0.3, **options), design=16)
    assert bowl(answers(finish(method, bowl, BOX, 18, runs=range(2), device=device))).max() < 2


def test_bad_options_are_named():
    with pytest.raises(ValueError, match="Did you mean 'periodic'"):
        Hierarchy(recluster="periodical")
    with pytest.raises(ValueError, match="patience must be a whole number"):
        Hierarchy(patience=0)
    with pytest.raises(TypeError, match="penalty"):
        Hierarchy(penalty="scad")
