"""Another value for each constant of the default method, on the problems where it acts.

The constant of a mechanism is missing here if that mechanism's switch sets it.
"""

from benchmarks.support.switches import switch

# The benchmark `headroom` judges the first two, `goals` the third and `long_runs` the fourth. The
# others belong to published methods.
ELSEWHERE = {
    *("headroom", "headroom_refits", "tail_replications", "most_sites"),
    *("pattern_trials", "zone_rate", "zone_of_lead", "attraction"),
}


def _each(family, values, **given):
    return {name: switch(family, {name: value}, **given) for name, value in values.items()}


CONSTANTS = {
    # The global search without noise.
    **_each(
        "exact",
        {
            "design_share": 0.5,
            "largest_design": 1.0,
            "least_sites": 8,
            "nugget": 1e-8,
            "outlier_height": 2.0,
            "linear_shift": 0.0,
            "smooth_ranges": 0.0,
            "fresh_steps": 1,
            "polish_dampings": (0.5, 0.5, 1),
            "tolerance": 2.0,
            "longest_pause": 1,
            "first_gap": 1,
            "gap_growth": 1.0,
            "resolution": 0.5,
            "draw_distances": (-1.5, -0.5),
        },
    ),
    **_each(
        "exact", {"failure_sharpness": 1.0, "failure_offset": -10.0}, choice=False, failures=True
    ),
    # The global search under noise.
    **_each(
        "bowls",
        {
            "most_merged_sites": 16,
            "warm_steps": 10,
            "noise_bandwidth": 0.01,
            "wide_points": 200,
            "rivals": (1, 0),
            "outcomes": 31,
            "lookahead": 1,
            "evaluations_per_visit": 100,
            "draws_per_visit": 40,
            "evaluations_per_replication": 1,
            "replication_share": 0.0,
            "answer_deviations": 50.0,
        },
        dimension=3,
    ),
    # The trust region.
    **_each(
        "bowls",
        {
            "first_width": 0.02,
            "newton_steps": 10,
            "averaging_power": 1.5,
            "radius_over_step": 5.0,
            "fastest_growth": 1.05,
            "slight_curvature": 100.0,
            "curvature_span": 3.0,
            "nearby_radius": 0.5,
            "step_deviations": 5.0,
            "dampings": (20.0,),
            "radius_variation": 1.0,
            "local_sites": 1000,
            "component_freedom": 30.0,
            "crowded": 0.1,
            "few_variables": 12,
        },
        dimension=10,
    ),
    **_each("bowls", {"local_sites_per_variable": 0}, dimension=40),
    **_each("bowls", {"seed_noise_share": 10.0}, dimension=10, shared=True),
    **_each("bowls", {"other_choice_share": 0.0}, dimension=10, choice=True),
    **_each("bowls", {"nearby_points": 2}, dimension=10, whole=True),
    # Taking turns.
    **_each("wells", {"opening": 14, "least_after_opening": 0.0}, shared=False),
    **_each("wells", {"global_share": 0.05}, shared=True),
    # Limits.
    **_each(
        "limits",
        {"safe_chance": 0.999, "margins": (0.0, 0.0, 3.2), "confirming_share": 0.02},
        dimension=3,
        budget=150,
        output="wait",
    ),
    # Under a limit on a pass rate, the global model gives the answer.
    **_each(
        "limits",
        {"barrier_softness": 1.5, "limited_resolution": 0.001},
        dimension=3,
        budget=150,
        output="pass rate",
    ),
    **_each("rosters", {"limit_spread": 100.0}),
    **_each("rugged", {"probe_radius": 1.5}),
    # Several objectives.
    **_each(
        "fronts",
        {
            "least_trade_off": 0.0,
            "outward_reach": 0.0,
            "front_points": (5, 5, 5),
        },
        noisy=False,
    ),
    # Levels of fidelity.
    **_each("levels", {"cheap_design": 1, "least_cost": 0.5}, noisy=False),
}
