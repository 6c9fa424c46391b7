from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.support.peers import Blackbox
from benchmarks.testbed import runs, tables
from benchmarks.testbed.cases import CASES


def made_up(*cells):
    rows = [
        dict(zip(tables.KEYS, key, strict=True)) | {"left": left, "gap": left, "seconds": key[1]}
        for *key, shares in cells
        for left in shares
    ]
    return tables.summarize(pd.DataFrame(rows))


def test_the_claims_follow_from_the_runs():
    ours = made_up(
        ("project", 1000, "unshared", "auto", [0.1, 0.3]),
        ("project", 1000, "shared", "auto", [0.1, 1.1]),
        ("project", 10_000, "unshared", "auto", [0.05]),
    )
    theirs = made_up(
        ("project", 1000, "unshared", "CMA-ES", [0.4]),
        ("project", 1000, "unshared", "PyBADS", [0.3]),
        ("project", 1000, "shared", "CMA-ES", [0.5]),
    )
    table = tables.against_peers(ours, theirs)
    assert table["best peer"].fillna("").tolist() == ["PyBADS", "PyBADS", ""]
    standing = tables.standing(table).iloc[0]
    assert [standing["as good"], standing["worst ratio"]] == pytest.approx([0.5, 2])
    assert tables.sharing(table)["ratio"].tolist() == pytest.approx([3])
    assert tables.setbacks(table)["share"].tolist() == [0.25, 0]
    assert tables.tenfold(table).iloc[0, 2:].tolist() == pytest.approx([0.25, 10])


def test_runs_are_kept_by_the_source_and_shown_without_peers(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "KEPT", tmp_path)
    cell = runs.Cell("project", "random", 30, "unshared")
    assert [cell.fill(2), cell.fill(2), cell.fill(3)] == [2, 0, 1]
    assert tables.report(runs.collect([cell]))[0]["random"].item().endswith("(3)")
    assert tables.report(runs.collect([replace(cell, digest="another")])) == []


@pytest.mark.parametrize("common", [False, True])
def test_the_points_of_a_call_share_seeds_if_asked(common):
    box = Blackbox(CASES["project"].problem, 10, seed=0, common=common)
    first, second = box.means(np.zeros((2, 16)))
    assert (first == second) == common


def test_astro_df_gains_through_the_adapter(tmp_path, monkeypatch):
    pytest.importorskip("simopt")
    monkeypatch.setattr(runs, "KEPT", tmp_path)
    cell = runs.Cell("line-10", "ASTRO-DF", 300, "shared")
    cell.fill(1)
    assert runs.collect([cell])["left"].item() < 0.8
