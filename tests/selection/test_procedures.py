import math

import numpy as np
import pytest
import torch
from scipy import stats

from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.selection import BNK, KN, OCBA, SSM, Conf, KoenigLaw, Relaxed, Rinott, Unique
from krigopt_gpu.selection.catalog import PROCEDURES, as_procedure
from krigopt_gpu.selection.constants import rinott_constant
from krigopt_gpu.selection.samples import Samples

TRIALS = 2000
SPREADS = [1.5, 1.0, 2.0, 0.5, 1.5]


class Trials:
    """Normal candidates. With a `shared` part of the variance they have common seeds."""

    def __init__(self, means, spreads, runs=range(TRIALS), shared=0.0, device=None):
        self.means, self.spreads = as_float64(means, device), as_float64(spreads, device)
        self.streams = Streams(Streams.for_runs(0, runs, device).keys.unsqueeze(1))
        self.shared = shared
        present = torch.ones(len(runs), len(means), dtype=torch.bool, device=device)
        room = torch.full((len(runs),), 10**5, device=device)
        self.samples = Samples.empty(present, room, shared > 0, 256)

    def values(self, candidate, replication):
        streams = self.streams.at(replication)
        noise = math.sqrt(1 - self.shared) * streams.at(candidate).normal()
        if self.shared:
            noise = noise + math.sqrt(self.shared) * streams.at("shared").normal()
        return self.means[candidate] + self.spreads[candidate] * noise

    def drive(self, draws):
        try:
            draw = next(draws)
            while True:
                draw = draws.send(self.values(draw.candidate, draw.replication))
        except StopIteration as stop:
            return stop.value

    def select(self, procedure, keep=1):
        return self.drive(procedure.select(self.samples, keep))

    def spent(self):
        return self.samples.asked.sum(1).double().mean()


def named(name, confidence=0.9):
    return as_procedure(name, indifference=1.0, confidence=confidence, first_stage=10)


def least_favourable(keep):
    """The best `keep`, in the middle of the list, lead by exactly the indifference zone."""
    return [0.0 if 2 <= at < 2 + keep else 1.0 for at in range(len(SPREADS))]


def reaches(correct, confidence):
    return stats.binom.cdf(int(correct.sum()), len(correct), confidence) > 0.001


PROMISES = [
    (name, keep, shared)
    for name in PROCEDURES
    for keep in (1, 2)
    for shared in (0.0, 0.6)
    if named(name).guarantees(keep, shared > 0)
]


@pytest.mark.parametrize(("name", "keep", "shared"), PROMISES)
def test_a_promise_holds_in_the_least_favourable_configuration(name, keep, shared):
    verdict = Trials(least_favourable(keep), SPREADS, shared=shared).select(named(name), keep)
    assert reaches(verdict.contenders[:, 2 : 2 + keep].all(1), 0.9)
    if name != "screen":
        assert reaches(((verdict.chosen >= 2) & (verdict.chosen < 2 + keep)).all(1), 0.9)


@pytest.mark.parametrize("name", ["bnk", "css", "ssm", "kn", "rinott", "koenig-law", "qog"])
def test_a_promise_holds_after_unequal_earlier_replications(name):
    trials = Trials(least_favourable(1), SPREADS)
    trials.drive(trials.samples.fill(torch.tensor([40, 0, 12, 25, 3]), trials.samples.present))
    assert reaches(trials.select(named(name)).chosen == 2, 0.9)


def test_koenig_and_law_are_exact():
    trials = Trials(least_favourable(1), [4.0] * 5, range(4000))
    chosen = trials.select(KoenigLaw(1.0, 0.8, containing=1), keep=2).chosen
    assert (chosen == 2).any(1).double().mean() == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("keep", [1, 2])
@pytest.mark.parametrize("name", PROCEDURES)
def test_clear_leaders_are_found_and_alone_equals_in_a_batch(name, keep):
    means = [6.0, 3.0, 0.0, 9.0, 6.5]
    together, alone = Trials(means, SPREADS, range(20)), Trials(means, SPREADS, [7])
    assert (together.select(named(name), keep).chosen == torch.tensor([2, 1][:keep])).all()
    alone.select(named(name), keep)
    assert torch.equal(alone.samples.asked[0], together.samples.asked[7])


@pytest.mark.parametrize("name", PROCEDURES)
def test_on_a_device(name, device):
    trials = Trials([2.0, 0.0, 9.0], [1.0, 2.0, 1.0], range(2), shared=0.5, device=device)
    assert trials.select(named(name)).chosen.tolist() == [[1], [1]]


@pytest.mark.parametrize("name", ["kn", "rinott", "css", "iss", "ocba"])
def test_common_seeds_save_replications(name):
    spent = []
    for shared in (0.0, 0.9):
        trials = Trials(least_favourable(1), [3.0] * 5, range(20), shared)
        trials.select(named(name))
        spent.append(trials.spent())
    assert spent[1] < spent[0] / 2


@pytest.mark.parametrize("name", ["kn", "css", "etss", "qog", "ocba"])
def test_those_that_lag_get_fewer_replications_than_from_rinott(name):
    plain, thrifty = (Trials([0, 1, 5, 8, 12], [3.0] * 5, range(50)) for _ in range(2))
    plain.select(named("rinott"))
    thrifty.select(named(name))
    assert thrifty.spent() < 0.7 * plain.spent()


def test_rinott_follows_its_formula():
    trials = Trials([0.0] * 5, SPREADS, [0])
    trials.select(Rinott(0.5))
    first = trials.samples.values[0, :, :10].numpy()
    needs = np.ceil(first.var(1, ddof=1) * (rinott_constant(5, 0.05, 10) / 0.5) ** 2)
    assert trials.samples.count[0].tolist() == needs.clip(10).tolist()


def test_kn_follows_the_published_steps():
    trials = Trials(least_favourable(1), [1.0] * 5, range(30))
    chosen = trials.select(KN(1.0, 0.9)).chosen
    h_squared = 9 * ((2 * 0.1 / 4) ** (-2 / 9) - 1)
    columns = [trials.values(torch.full((1, 64), at), torch.arange(64)) for at in range(5)]
    for run, values in enumerate(torch.stack(columns, 1).numpy()):
        variance = (values[:, None, :10] - values[:, :10]).var(-1, ddof=1)
        alive, counts = list(range(5)), np.zeros(5)
        for stage in range(10, 65):
            counts[alive], mean = stage, values[:, :stage].mean(1)
            margin = np.maximum(0, (h_squared * variance - stage) / (2 * stage))
            alive = [i for i in alive if all(mean[i] <= mean[j] + margin[i, j] for j in alive)]
            if len(alive) == 1:
                break
        assert alive == chosen[run].tolist()
        assert counts.tolist() == trials.samples.count[run].tolist()


def test_ocba_tends_to_the_published_ratios():
    trials = Trials([0, 1, 2], [1.0, 2.0, 2.0], range(100))
    trials.drive(trials.samples.fill(40, trials.samples.present))
    trials.select(OCBA(0.5, 1 - 1e-15))
    counts = trials.samples.count.double().mean(0)
    assert counts / counts[1] == pytest.approx([math.hypot(4 / 2, 1 / 2) / 4, 1, 1 / 4], rel=0.2)


@pytest.mark.parametrize("procedure", [BNK(1.0), SSM(1.0), Rinott(1.0)])
def test_enough_earlier_replications_need_no_more(procedure):
    trials = Trials([0, 1, 2], [1.0] * 3, range(5))
    trials.drive(trials.samples.fill(200, trials.samples.present))
    trials.select(procedure)
    assert trials.spent() == 600


def half_widths(samples):
    count = samples.count.numpy()
    return stats.t.ppf(0.975, count - 1) * np.sqrt(samples.variance.numpy() / count)


def test_conf_narrows_every_interval():
    trials = Trials([0, 5], [1.0, 2.0], range(20))
    trials.select(Conf(0.8))
    assert (2 * half_widths(trials.samples) <= 0.8).all()
    assert trials.spent() == pytest.approx(5 * (2 * 1.96 / 0.8) ** 2, rel=0.15)


@pytest.mark.parametrize(("rule", "allowed"), [(Unique(), 0.0), (Relaxed(0.3), 0.3)])
def test_intervals_end_up_apart(rule, allowed):
    trials = Trials([0, 0.6], [1.0, 1.0], range(20))
    trials.select(rule)
    overlap = half_widths(trials.samples).sum(1) - trials.samples.mean.diff().abs().numpy()[:, 0]
    assert (overlap <= allowed).all()
