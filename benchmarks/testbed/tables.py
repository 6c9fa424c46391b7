"""From runs to tables: a row for each case, and then what they add up to."""

import numpy as np
import pandas as pd

from benchmarks.testbed.cases import CASES
from benchmarks.testbed.runs import PEER_RUNS, SHARED, UNSHARED

LOGNORMAL_PEERS = ("CMA-ES", "PyBADS")
KEYS = ["case", "budget", "mode", "method"]


def report(runs):
    """The titled tables that these runs allow; `runs` is what `collect` returns."""
    if runs.empty:
        return []
    means = summarize(runs)
    theirs = means["method"].isin(list(PEER_RUNS))
    titled = {"Share of the gap that is left (runs)": by_case(means)}
    for method, own in means[~theirs].groupby("method"):
        ours = against_peers(own, means[theirs])
        titled |= {
            f"{method}: each case": ours.drop(columns=["method", "group", "half", "gap"]),
            f"{method}: against the best peer": standing(ours),
            f"{method}: shared over unshared seeds": sharing(ours),
            f"{method}: answers worse than x0": setbacks(ours),
            f"{method}: ten times the budget": tenfold(ours),
        }
    titled["Runs that failed"] = runs.dropna(subset="error")[[*KEYS, "run", "error"]]
    titled["Answers better than the best known point"] = runs[runs["left"] < -1e-6][[*KEYS, "left"]]
    for title, table in titled.items():
        table.attrs["title"] = title
    return [table for table in titled.values() if len(table)]


def summarize(runs):
    """A row for each case, budget, mode and method."""
    has_x0 = runs["case"].map(lambda name: CASES[name].problem.x0 is not None)
    runs = runs.assign(left=runs["left"].clip(0), worse=(runs["left"] > 1 + 1e-9).where(has_x0))
    columns = {
        "runs": ("left", "size"),
        "left": ("left", "mean"),
        "standard error": ("left", "sem"),
        "median": ("left", "median"),
        "gap": ("gap", "mean"),
        "worse than x0": ("worse", "mean"),
        "seconds": ("seconds", "mean"),
    }
    means = runs.astype({"worse": float}).groupby(KEYS, sort=False).agg(**columns).reset_index()
    cases = [CASES[name] for name in means["case"]]
    return means.assign(group=[case.group for case in cases], half=[case.half for case in cases])


def by_case(means):
    """Every method's mean, side by side."""
    text = means["left"].map("{:.3g}".format) + means["runs"].map(" ({})".format)
    table = means.assign(text=text).pivot(
        index=["group", "half", *KEYS[:3]], columns="method", values="text"
    )
    return table.reset_index()


def against_peers(ours, peers):
    """Our means with the best peer's. A peer is free to leave shared seeds unused."""
    peers = peers[(peers["group"] != "lognormal") | peers["method"].isin(LOGNORMAL_PEERS)]
    peers = pd.concat([peers, peers[peers["mode"] == UNSHARED].assign(mode=SHARED)])
    best = peers.sort_values("left").drop_duplicates(KEYS[:3])[[*KEYS, "left", "runs"]]
    names = {"method": "best peer", "left": "its left", "runs": "its runs"}
    table = ours.merge(best.rename(columns=names), how="left", on=KEYS[:3])
    return table.assign(ratio=_ratio(table["left"], table["its left"]))


def standing(ours):
    """How often we are at least as good, and the worst ratio, over the cases that have a peer."""
    compared = ours.dropna(subset="ratio")
    pooled = compared[compared["group"] != "simopt"].assign(group="all but simopt")
    rows = [
        dict(zip(["half", "group", "budget"], key, strict=True))
        | {
            "cases and modes": len(part),
            "as good": (part["ratio"] <= 1).mean(),
            "geometric mean ratio": np.exp(np.log(part["ratio"]).mean()),
            "worst ratio": part["ratio"].max(),
            "worst case": " ".join(part.loc[part["ratio"].idxmax(), ["case", "mode"]]),
        }
        for table in (compared, pooled)
        for key, part in table.groupby(["half", "group", "budget"])
    ]
    return pd.DataFrame(rows)


def sharing(ours):
    both = _pair(ours, "mode", UNSHARED, SHARED, ["case", "budget"])
    table = both[["case", "budget"]].assign(unshared=both["left_x"], shared=both["left_y"])
    table["ratio"] = _ratio(table["shared"], table["unshared"])
    return table.sort_values("ratio", ascending=False)


def setbacks(ours):
    started = ours.dropna(subset="worse than x0")
    rows = [
        {
            "half": half,
            "budget": budget,
            "runs": part["runs"].sum(),
            "share": np.average(part["worse than x0"], weights=part["runs"]),
            "cases": ", ".join(part["case"][part["worse than x0"] > 0].unique()),
        }
        for (half, budget), part in started.groupby(["half", "budget"])
    ]
    return pd.DataFrame(rows)


def tenfold(ours):
    both = _pair(ours, "budget", 1000, 10_000, ["case", "mode"])
    ratios = {
        "gap ratio": _ratio(both["left_y"], both["left_x"]),
        "time ratio": both["seconds_y"] / both["seconds_x"],
    }
    return both[["case", "mode"]].assign(**ratios).sort_values("gap ratio", ascending=False)


def _pair(table, column, first, second, keys):
    return table[table[column] == first].merge(table[table[column] == second], on=keys)


def _ratio(first, second):
    """Two answers that both are optimal up to rounding are equally good."""
    return first.clip(1e-12) / second.astype(float).clip(1e-12)
