"""The constants of the Kriging methods. docs/auto.md explains the parts that they belong to.

Numbers that follow from a formula or from floating point stay beside their code.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Judge a change on the families of problems: `python -m benchmarks constants`."""

    # The first design takes a share of the budget, up to a multiple of its least size, 2d + 2.
    design_share: float = 0.25
    largest_design: float = 2.5
    # A model needs so many sites, and it takes as many to show a plateau or a basin's bottom.
    least_sites: int = 3

    # The global model's size. With a trust region it needs fewer, and merges the others.
    most_sites: int = 360
    most_merged_sites: int = 128
    # As small as rounding allows: it decides how many digits of a minimum the model can see.
    nugget: float = 1e-14
    # A height is an outlier at this multiple of the usual one.
    outlier_height: float = 100.0
    # Log c above the log of the greatest height, where the scale is linear.
    linear_shift: float = 8.0
    # Under noise, c is one of these multiples of the usual height.
    noisy_shifts: tuple[float, ...] = (100.0, 1.0, 0.3, 0.1)
    # How much longer, in logarithms, the ranges of the smooth model start.
    smooth_ranges: float = 2.0
    # The smoother of the noise variance: its reach, and the weight of the pooled variance.
    noise_bandwidth: float = 0.1
    noise_prior_freedom: float = 4.0
    # A log link has its pole beyond the natural bound, by this share of the limit's distance.
    link_offset: float = 0.1

    # Refits: their quasi-Newton steps, and the least gain in a logarithm that is worth one.
    fresh_steps: int = 10
    warm_steps: int = 2
    tolerance: float = 0.05
    # The pause between warm fits grows by a step with each first gap, up to the longest.
    longest_pause: int = 3
    # The gaps between fresh fits.
    first_gap: int = 6
    gap_growth: float = 1.5
    # The weight of the past in the moving average of the loss.
    loss_memory: float = 0.8
    # The steps of a nested iteration: Fisher scoring, Newton's method, or the first refits.
    newton_steps: int = 3

    # The share of the budget after which exploring could no longer be followed up.
    endgame: float = 0.85
    # The factor on the model's deviation in EI and EHVI, which else explore more than pays.
    sd_factor: float = 0.5
    # The share of a deviation that counts as no difference: in a basin, and for the answer.
    resolution: float = 0.02

    # So many points are drawn anywhere and near the best, where no search is worth its cost.
    wide_points: int = 32
    nearby_points: int = 96
    # Powers of ten of the distances from the incumbent at which points are drawn.
    draw_distances: tuple[float, float] = (-4.5, -0.5)
    # The polish tries Newton's step with dampings between these powers of ten, and so many.
    polish_dampings: tuple[float, float, int] = (-2.7, 0.5, 5)
    # The knowledge gradient's candidates, anywhere and near the incumbent, and its outcomes.
    rivals: tuple[int, int] = (8, 40)
    outcomes: int = 7
    # One value alone seldom changes the answer, so the knowledge gradient looks this many ahead.
    lookahead: int = 3
    # One fit plans another visit for every so many evaluations made, up to the most.
    evaluations_per_visit: int = 8
    most_visits: int = 9
    draws_per_visit: int = 2
    # The factor on the gain of a point for each visit that a plan for many workers has given it.
    revisit: float = 1e-4
    # A point may get one more replication at a time for every so many evaluations made.
    evaluations_per_replication: int = 64
    # The replications that it gets, over those that would halve the model's variance there.
    replication_share: float = 0.5
    # For a quantile, a tail's mean or a deviation each visit has so many, and with shared seeds up
    # to the second number.
    tail_replications: tuple[int, int] = (4, 8)

    # The log odds of success: their slope in the log ratio of two distances, and their offset.
    failure_sharpness: float = 16.0
    failure_offset: float = 3.0
    # A site is safe if it meets the limits with this chance.
    safe_chance: float = 0.9
    # In deviations: how far the answer and safer points keep from the limits, and the width of
    # that barrier. They are those of the mean of a share of the replications.
    margins: tuple[float, ...] = (1.4, 2.0, 3.2)
    barrier_softness: float = 0.12
    confirming_share: float = 0.2

    # The global answer has the lowest mean plus so many deviations.
    answer_deviations: float = 0.5
    # Near a limit, the search for it resolves only this share of the spread of all values.
    limited_resolution: float = 0.1
    # The headroom is this multiple of the models' bounds, times the variables plus 1.
    headroom: float = 0.16
    # Its local model starts from nothing, so under noise its variance components take these steps.
    headroom_refits: int = 8

    # An end of a front that pays more than the inverse of this for its gain does not move the
    # reference point.
    least_trade_off: float = 0.25
    # In this share of the steps it lies further out by so many times its distance from the best.
    outward_share: float = 0.25
    outward_reach: float = 5.0
    # The criterion's cost grows with the front's points, for 2, 3 and 4 objectives.
    front_points: tuple[int, ...] = (200, 120, 60)

    # A cheap level's design has up to so many sites per variable.
    cheap_design: int = 6
    # However cheap a level is, each step with it costs a fit, and counts as this share.
    least_cost: float = 0.02
    # A level is moved onto the last if it lies so many deviations away, and dropped if its
    # changes correlate less than this with the last level's.
    far_level: float = 5.0
    least_agreement: float = 0.4

    # The global search gets at most a share of the evaluations. Under noise that falls with the
    # cube of the variables beyond a few, as does its opening.
    global_share: float = 0.7
    few_variables: int = 5
    opening: int = 140
    # It keeps a budget of up to so many openings.
    least_after_opening: float = 1.4
    # One turn of it adds at most this share to the evaluations so far.
    longest_turn: float = 0.25
    # In the answer its precision counts so many times, since it has seen more results.
    global_odds: float = 4.0
    # The trust region may begin at the mean of this share of the results, the best ones.
    elite_share: float = 0.25
    # It takes a lead of so many deviations to move the trust region elsewhere.
    relocation_deviations: float = 1.5

    # The trust region's widths are standard deviations in the unit cube.
    first_width: float = 0.2
    # The share of the way to a bound that one round may go.
    wall_approach: float = 0.65
    # Results average the noise away, but not a model's bias, so they count by this power.
    averaging_power: float = 0.35
    # A wider region makes what a shared seed adds no smaller, so only a share of that counts.
    seed_noise_share: float = 0.4
    radius_over_step: float = 1.3
    fastest_growth: float = 1.4
    # The share of the way to the curvature's shape that the region goes in a round.
    shape_rate: float = 0.4
    slight_curvature: float = 0.05
    # In radii, how far to each side the curvature is taken.
    curvature_span: float = 0.7
    # What is near the region, in radii.
    nearby_radius: float = 1.6
    # A step goes to the lowest mean plus so many deviations of its difference from the centre.
    step_deviations: float = 0.1
    # What is added to the curvature, over the gradient's length: from Newton's step to short ones.
    dampings: tuple[float, ...] = (0.02, 0.3, 0.7, 1.5, 3.0, 7.0, 20.0)
    # A round is a simplex and its mirror image, or the region would shrink before it has learnt
    # its shape. From so many points times shared seeds on, each is a round of its own.
    large_simplex: int = 16
    # Their radii vary by this share, or the centre alone would have to show the curvature.
    radius_variation: float = 0.3
    # The share of a round's points that try another choice.
    other_choice_share: float = 0.2
    # Across a binding limit, its points spread by about so many deviations of that output's noise.
    limit_spread: float = 0.45
    # Without noise its corners lie at this share of the radius.
    probe_radius: float = 0.4

    # The local model's size, and the deviations to which it cuts outliers back.
    local_sites: int = 100
    local_sites_per_variable: int = 8
    outlier_deviations: float = 4.0
    # A round replicates its points once the results nearby would fill that model so many times.
    crowded: float = 1.3
    # The weight of the prior on its variance components, in degrees of freedom.
    component_freedom: float = 0.1

    # The hybrid's pattern search makes so many trials per variable, on the model or the function.
    pattern_trials: tuple[int, int] = (60, 10)
    # An adaptive indifference zone moves at this rate towards that share of the leader's lead.
    zone_rate: float = 0.25
    zone_of_lead: float = 0.9
    # The reduced model takes a site back if the best mean is within so many deviations of its own.
    attraction: float = 2.0


TUNING = Tuning()
