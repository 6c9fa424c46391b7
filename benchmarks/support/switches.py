"""A switch for each mechanism of the default method, and the problems that it is there for."""

import math
from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from unittest.mock import patch

from krigopt_gpu.methods.kriging.tuning import TUNING


class Switch(NamedTuple):
    """`off` holds new values for constants, and stand-ins for what a dotted name stands for.

    The problems are those of the `family`, with what is `given`. That may name a `way` of asking.
    """

    family: str
    off: dict
    given: tuple = ()


def switch(family, off, **given):
    return Switch(family, off, tuple(given.items()))


_NO_REGION = {"turns.Turns.credit": lambda _, doubtful: doubtful + 1e9}
_NO_SMOOTH = {"surrogates.warping.prefers_smooth": lambda fit: fit.loss[0, :, None] < -math.inf}
_MANY_WORKERS = {"way": "50 workers", "dimension": 3, "budget": 150}
_NARROW_WELLS = {
    "dimension": 2,
    "budget": 100,
    "width": 0.4,
    "noise": 0.1,
    "whole": False,
    "shared": False,
}

SWITCHES = {
    # The global search without noise.
    "tempered improvement": switch("exact", {"sd_factor": 1.0}),
    "greedy endgame": switch("exact", {"endgame": 1.0}),
    "other basins": switch("exact", {"criteria.automatic.other_basin": lambda *_: None}),
    "smooth model": switch("exact", _NO_SMOOTH),
    "early choice of the smooth model": switch("exact", {"loss_memory": 0.0}),
    "filling a plateau": switch("exact", {"regions.cube.on_plateau": lambda _: None}, kind="flat"),
    # The global search under noise.
    "scale under noise": switch("walls", {"noisy_shifts": (100.0,)}, dimension=3),
    "varying noise": switch("bowls", {"noise_prior_freedom": 1e9}, dimension=3, law="vanishing"),
    "several visits per fit": switch("bowls", {"most_visits": 1}, dimension=3),
    "filling a noisy plateau": switch(
        "wells",
        {"regions.cube.shows_only_noise": lambda state: state.found & False},
        **_NARROW_WELLS,
    ),
    # Many results at once.
    "spreading a long plan": switch("bowls", {"revisit": 1.0}, **_MANY_WORKERS),
    "fresh fit after many results": switch(
        "bowls", {"surrogates.warm_fit.WarmFit.outdated": lambda fit: fit}, **_MANY_WORKERS
    ),
    "middle of the best results": switch(
        "bowls", {"elite_share": 0.0}, way="in Optuna", dimension=15, budget=400
    ),
    # The trust region.
    "trust region": switch("bowls", _NO_REGION, dimension=10),
    "shape from the curvature": switch("bowls", {"shape_rate": 0.0}, dimension=10),
    "mirror image in each round": switch(
        "bowls", {"large_simplex": 0}, dimension=8, law="vanishing", budget=600, conditioning=3000
    ),
    "first refits": switch(
        "bowls",
        {"regions.trust_region.TrustRegion._refits": lambda _: 0},
        dimension=10,
        law="vanishing",
    ),
    "cutting outliers back": switch("walls", {"outlier_deviations": 1e9}),
    "keeping from failures": switch(
        "bowls",
        {"regions.rounds._away_from_failures": lambda task, ellipsoid, points: points},
        dimension=10,
        choice=False,
        failures=True,
    ),
    "keeping from bounds": switch("walls", {"wall_approach": 1.0}),
    "bounds as curvature": switch(
        "walls", {"regions.ellipsoid.Ellipsoid.curvature_of_bounds": lambda *_: 0.0}
    ),
    "polls": switch("stairs", {"regions.polling.Polls.beside": lambda _, visits, *a, **k: visits}),
    "design near the start": switch(
        "bowls", {"design.Design._near_start": lambda _, points: points}, dimension=7, x0=True
    ),
    # The trust region without noise.
    "trust region without noise": switch("rugged", _NO_REGION),
    "ratio test": switch("rugged", {"regions.track_record.TrackRecord.trust": lambda *_: 1.0}),
    "restarts": switch(
        "rugged",
        {"regions.track_record.TrackRecord.stalled": lambda own, _: own._began < 0},
        kind="steps",
        dimension=10,
        budget=600,
    ),
    # Taking turns.
    "later global turns": switch("wells", {"longest_turn": 0.0}, shared=True),
    "relocation": switch("wells", {"relocation_deviations": math.inf}, shared=True),
    "joint answer": switch("bowls", {"global_odds": 0.0}, dimension=3, budget=300),
    "the other region's answer as a rival": switch(
        "wells", {"loop.rival": lambda _: None}, shared=True
    ),
    # Limits.
    "trust region under limits": switch("limits", _NO_REGION, dimension=10),
    "narrowing beside bounds": switch(
        "deadlines", {"regions.ellipsoid.Ellipsoid.narrowing": lambda own, _: own.widths * 0 + 1}
    ),
    "last approach": switch("limits", {"loop.KrigingSearch.revised": lambda *_: None}, x0=True),
    "link for an exact output": switch(
        "exact limits", {"surrogates.links._explodes": lambda short, long: short < 0}
    ),
    "log link": switch("limits", {"link_offset": 1e3}, dimension=3, budget=150, output="wait"),
    # Several objectives.
    "trust region for a front": switch("fronts", _NO_REGION, dimension=10, noisy=True),
    "tempered hypervolume": switch("fronts", {"sd_factor": 1.0}, noisy=False),
    "outward reference point": switch("fronts", {"outward_share": 0.0}, noisy=False),
    "bolder with sure models": switch(
        "fronts",
        {"criteria.hypervolume._unsure": lambda doubts: doubts[:, :1] * 0 + 1},
        noisy=False,
    ),
    # Levels of fidelity.
    "the best cheap points first": switch(
        "levels",
        {"allocation.nesting._promising": lambda task, *_: task.history.points[:, :0]},
        budget=8,
        useless=False,
    ),
    "aligning a far level": switch("levels", {"far_level": 1e9}, other_units=True, useless=False),
    "thorough refits": switch(
        "levels",
        {"surrogates.cokriging.CoKrigingFitter._refine": lambda _: None},
        noisy=False,
        useless=False,
    ),
    "dropping a level": switch("levels", {"least_agreement": 0.0}, useless=True),
    "second opinion": switch(
        "levels",
        {"regions.second_opinion.SecondOpinion.due": lambda own: own._task.room[:, None] < 0},
        useless=True,
    ),
}


@contextmanager
def switched_off(off):
    """The default method with the values in a switch's `off`."""
    with ExitStack() as stack:
        for target, value in off.items():
            if target in vars(TUNING):
                stack.enter_context(patch.dict(vars(TUNING), {target: value}))
            else:
                stack.enter_context(patch(f"krigopt_gpu.methods.kriging.{target}", value))
        yield
