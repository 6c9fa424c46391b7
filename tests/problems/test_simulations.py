import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import krigopt_gpu as ko
from benchmarks.speed.simulations import our_replications, simpy_replications, z_score
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.problems.simulations import lines, petrol, terminal, workstations
from krigopt_gpu.problems.simulations.replications import poisson_quantile

SIMULATIONS = {
    "inventory": [[20, 40], [26, 62], [60, 10]],
    "production-line": [[0.5, 0.4, 0.4], [2, 0.1, 1], [0.1, 2, 2]],
    "short-production-line": [[0.6, 0.5], [0.001, 3], [3, 3]],
    "workstations": [[1] * 7, [3, 3, 2, 2, 8, 7, 4], [3, 1, 3, 1, 1, 10, 2]],
    "petrol-station": [[1200, 2000], [600, 1000]],
    "freight-terminal": [[20, 20], [10, 40]],
}


@pytest.mark.parametrize(
    ("name", "x", "expected"),
    [
        ("inventory", (20, 40), 125.1238),
        ("inventory", (20, 60), 118.9430),
        ("inventory", (40, 80), 125.4666),
        ("inventory", (60, 100), 144.1948),
        ("inventory", (24, 62), 118.1319),
        ("inventory", (26, 62), 118.0757),
        ("production-line", (0.54, 0.45, 0.42), 98.4601),
        ("production-line", (0.5474, 0.4572, 0.4252), 98.5209),
    ],
)
def test_true_values_equal_those_of_a_separate_computation(name, x, expected):
    assert ko.problems.get(name).true_value(x) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("inventory", 1000),
        ("production-line", 500),
        ("short-production-line", 2000),
        ("workstations", 40),
    ],
)
def test_replications_average_to_the_true_value(name, count):
    problem = ko.problems.get(name)
    for x in SIMULATIONS[name]:
        values = our_replications(problem, x, range(count))
        assert abs(values.mean() - problem.true_value(x)) < 4 * values.std() / count**0.5


@pytest.mark.parametrize("name", ["inventory", "production-line"])
def test_simpy_models_agree_in_mean_and_distribution(name):
    problem = ko.problems.get(name)
    ours = our_replications(problem, problem.optimum_at, range(2000))
    theirs = simpy_replications(problem, problem.optimum_at, range(100))
    assert abs(z_score(ours, theirs)) < 3
    assert stats.ks_2samp(ours.round(decimals=6), theirs.round(decimals=6)).pvalue > 0.01


def test_the_fill_rate_averages_to_its_true_value_and_binds_at_the_optimum():
    problem = ko.problems.get("inventory-fill-rate")
    x = as_float64([[41, 74]])
    rates = problem.fun(x.expand(1000, -1), torch.arange(1000))["fill_rate"]
    exact = problem.true_outputs(x)[0, 1]
    assert abs(rates.mean() - exact) < 4 * rates.std() / 1000**0.5
    assert exact >= 0.95 > problem.true_outputs(as_float64([[26, 62]]))[0, 1]


@pytest.mark.parametrize("name", SIMULATIONS)
def test_a_replication_depends_on_its_own_point_and_seed_only(name):
    problem, rows = ko.problems.get(name), SIMULATIONS[name]
    together = problem.fun(as_float64(rows), torch.arange(len(rows)))
    alone = [problem.fun(row, seed) for seed, row in enumerate(rows)]
    assert together.tolist() == pytest.approx(alone, rel=1e-12)
    assert problem.fun(rows[0], 1) != alone[0]


@pytest.mark.parametrize("name", SIMULATIONS)
def test_a_device_gives_the_replications_of_the_cpu(name, device):
    problem, x = ko.problems.get(name), as_float64(SIMULATIONS[name][:2])
    values = problem.fun(x.to(device), torch.arange(2).to(device))
    assert values.device == device
    assert torch.allclose(values.cpu(), problem.fun(x, torch.arange(2)))


@pytest.mark.parametrize(
    ("name", "near"), [("inventory", [27, 62]), ("production-line", [0.55, 0.46, 0.43])]
)
def test_common_seeds_correlate_neighbouring_points(name, near):
    problem = ko.problems.get(name)
    pair = [our_replications(problem, x, range(200)) for x in (problem.optimum_at, near)]
    assert np.corrcoef(*pair)[0, 1] > 0.8


@given(st.tuples(st.floats(0.001, 3), st.floats(0.001, 3)))
def test_the_transient_throughput_equals_a_dense_matrix_exponential(rates):
    generator, reward = lines.SHORT.chain(rates)
    bordered = np.pad(np.c_[generator.toarray(), reward], ((0, 1), (0, 0)))
    expected = linalg.expm(100 * bordered)[0, -1] / 100
    assert lines.SHORT.expected_throughput(as_float64([rates])) == pytest.approx(expected, abs=1e-8)


@given(st.floats(0.01, 1e4))
def test_poisson_quantiles_equal_scipys(mean):
    levels = as_float64([1e-9, 0.013, 0.37, 0.81, 1 - 1e-6])
    counts = poisson_quantile(torch.full_like(levels, mean), levels)
    assert counts.tolist() == stats.poisson.ppf(levels, mean).tolist()


def test_the_short_line_has_its_published_profit():
    profit = ko.problems.get("short-production-line").true_value([0.66, 0.54])
    assert profit == pytest.approx(-175.7, abs=0.05)


def test_a_line_too_long_for_its_chain_is_still_simulated():
    problem = ko.problems.get("production-line", dimension=4)
    assert (problem.optimum, problem.knows_true_value) == (None, False)
    assert -400 < problem([0.5] * 4, seed=0) < 0


def test_workstations_make_a_little_less_than_the_published_parts():
    published = {(1,) * 7: 1092, (3, 2, 2, 3, 5, 5, 5): 2974, (3, 3, 2, 2, 9, 9, 9): 4442}
    for design, parts in published.items():
        costs = 25_000 * sum(design[:4]) + 1_000 * sum(design[4:])
        made = (ko.problems.get("workstations").true_value(design) + costs) / 200
        assert 0.95 * parts < made < 0.98 * parts


def test_workstations_never_beat_their_slowest_station():
    for machines in itertools.product((1, 3), repeat=4):
        limit = 720 * min(np.multiply(machines, workstations.RATES))
        assert 0.8 * limit < workstations._expected_parts(*machines, 6, 6, 6) < limit


def test_the_petrol_station_sells_the_lesser_of_demand_and_supply():
    for gap, litres in [(600, 54_000 * 35), (1500, 1728 * 900)]:
        costs = 0.25 * 5000 * 30 + 60 * 5000 ** (2 / 3) + 112.5 * 30 * 86_400 / gap
        profit = ko.problems.get("petrol-station")([gap, 5000], seed=0)
        assert profit == pytest.approx(litres / 2 - costs, rel=0.03)


def test_a_closed_petrol_station_keeps_the_waiting_car_and_loses_new_ones():
    # The first car empties the tank and is owed 50 l, the second passes, the third is served.
    assert petrol._trade([1, 2, 6], [950, 60, 10], [5.0], 1000) == (900, 840)


def test_a_terminal_that_never_stops_works_at_its_full_rate(monkeypatch):
    monkeypatch.setattr(terminal, "LIFE", 1e9)
    values = our_replications(ko.problems.get("freight-terminal"), [1e3, 1e3], range(10))
    assert 0.96 * 2 / 48 < values.mean() < 2 / 48


def test_maintenance_pays_neither_too_often_nor_too_rarely():
    problem = ko.problems.get("freight-terminal")
    often, right, rarely = (
        our_replications(problem, [days, days], range(30)).mean() for days in (10, 20, 40)
    )
    assert right > max(often, rarely)


@pytest.mark.parametrize(
    ("name", "x", "words"),
    [
        ("production-line", [-1, 1, 1], "Service rates"),
        ("workstations", [1, 1, 4, 2, 2, 2, 2], "1 to 3 machines"),
        ("petrol-station", [0, 1000], "apart"),
        ("freight-terminal", [0, 20], "positive"),
    ],
)
def test_impossible_points_are_refused(name, x, words):
    with pytest.raises(ValueError, match=words):
        ko.problems.get(name)(x, seed=0)
