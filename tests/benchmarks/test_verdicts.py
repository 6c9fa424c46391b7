import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.claims.verdicts import FAILS, HOLDS, UNDECIDED, Part, contrast, judge


def part(ratio, claimed, scatter=0.05):
    generator = np.random.default_rng(0)
    second = pd.Series(generator.lognormal(0, 3, 20))
    errors = generator.normal(0, scatter, 20)
    return Part("", second * ratio * np.exp(errors - errors.mean()), claimed, second)


@pytest.mark.parametrize(
    ("ratio", "claimed", "scatter", "verdict"),
    [
        (0.7, "lower", 0.05, HOLDS),
        (0.7, "far lower", 0.05, FAILS),
        (0.7, "lower", 3, UNDECIDED),
        (1, "alike", 0.05, HOLDS),
        (1, "alike", 3, UNDECIDED),
        (1, "lower", 0, FAILS),
    ],
)
def test_a_part_is_decided_only_by_its_whole_interval(ratio, claimed, scatter, verdict):
    assert judge([part(ratio, claimed, scatter)])[0] == verdict


def test_a_claim_is_as_good_as_its_worst_part():
    true, unclear, false = part(0.5, "lower"), part(1, "lower"), part(2, "lower")
    assert judge([true, unclear])[0] == UNDECIDED
    assert judge([true, unclear, false])[0] == FAILS


def test_the_parts_share_the_risk_of_a_paired_t_interval():
    one = part(0.7, "lower", scatter=1)
    expected = stats.ttest_rel(np.log(one.first), np.log(one.second)).confidence_interval(0.975)
    row = judge([one, one])[1].iloc[0]
    assert [row["from"], row["to"]] == pytest.approx(np.exp(expected))


def test_a_missing_result_gives_no_verdict():
    table = pd.DataFrame(
        {"run": [0, 1] * 3, "variant": list("aabbcc"), "gap": [1, 2, 3, 4, 5, np.nan]}
    )
    with pytest.raises(ValueError, match="both values"):
        judge([contrast(table, "", "gap", "a", "lower", ["b", "c"])])
