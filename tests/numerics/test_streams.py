import torch
from scipy import stats

from krigopt_gpu.numerics.hashing import GOLDEN, mix
from krigopt_gpu.numerics.streams import Streams


def test_mix_gives_the_first_output_of_splitmix64():
    assert mix(torch.tensor([GOLDEN])).item() % 2**64 == 0xE220A8397B1DCDAF


def test_draws_follow_their_laws():
    streams = Streams.for_runs(0, range(4))
    assert stats.kstest(streams.uniform(5000).flatten(), "uniform").pvalue > 0.01
    assert stats.kstest(streams.at("other").normal(5000).flatten(), "norm").pvalue > 0.01


def test_runs_and_substreams_are_uncorrelated():
    streams = Streams.for_runs(1, range(3))
    draws = torch.cat([streams.at("a", step).normal(20000) for step in range(3)])
    assert (draws.corrcoef() - torch.eye(9)).abs().max() < 0.03


def test_a_run_draws_the_same_alone_and_in_a_batch():
    alone = Streams.for_runs(3, [7]).at("step", 2).uniform(4, 2)
    assert torch.equal(alone[0], Streams.for_runs(3, range(10)).at("step", 2).uniform(4, 2)[7])


def test_seeds_never_repeat():
    seeds = Streams.for_runs(0).seeds(torch.arange(200_000)[None])
    assert len(seeds.unique()) == 200_000
    assert 0 <= seeds.min() <= seeds.max() < 2**31


def test_a_device_draws_what_the_cpu_draws(device):
    on_device = Streams.for_runs(0, range(2), device).at("x").normal(5)
    torch.testing.assert_close(on_device.cpu(), Streams.for_runs(0, range(2)).at("x").normal(5))
