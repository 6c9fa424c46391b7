"""Reduced and hierarchical Kriging as the loop's model, with the rules for dividing it anew."""

import copy
import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from krigopt_gpu.checks import check_choice
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.penalties import RangePenalty
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.methods.core.observations import features_of
from krigopt_gpu.methods.core.options import check_counts
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.surrogates.base import FittedModel, SurrogateFitter, SurrogateSpec
from krigopt_gpu.methods.kriging.surrogates.kriging import KrigingSpec
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.models.hierarchical import upkeep
from krigopt_gpu.models.hierarchical.blended import BlendedModel
from krigopt_gpu.models.hierarchical.clusters import Clusters, cluster
from krigopt_gpu.models.hierarchical.fitting import FittedHierarchy, below, global_sites
from krigopt_gpu.models.hierarchical.layout import MOST_IN_ONE_MODEL, Layout, named_structure
from krigopt_gpu.models.hierarchical.mixture import Mixture

_RULES = ["periodic", "stalled", "random", "crowded", "absorbing"]


@dataclass(frozen=True, kw_only=True)
class Hierarchy(Layout, SurrogateSpec):
    """Hierarchical Kriging for `EGO(model=...)`.

    `HierarchicalKriging` describes the options that the two share: `models`, `influence`,
    `neighbours`, `radius`, `shielding`, `min_global`, `max_global`, `min_cluster`, `max_cluster`,
    `extend_global`, `extend_local` and `share_parameters`.

    Args:
        kernel: the name of the kernel of all models.
        penalty: `SCAD`, `L1` or `L2`, for the likelihood of each model.
        recluster: new sites enter the global model, and all sites are divided anew:
            "periodic": after `patience` steps;
            "stalled": after `patience` steps without improvement;
            "random": with a chance that grows with the centres that a new site has beaten;
            "crowded": when the global model has gained more sites than a cluster usually has;
            "absorbing": likewise, but a site within the extent of a cluster joins that instead.
        patience: the steps that the first two rules wait.

    Example:
        >>> method = ko.methods.EGO(model=ko.methods.Hierarchy(recluster="periodic"))
        >>> bowl = lambda x: (x[0] - 0.3) ** 2
        >>> ko.minimize(bowl, [(0, 1)], budget=12, method=method, seed=0).x.round(1)
        array([0.3])
    """

    models: str = "all"
    kernel: str = "matern52"
    penalty: RangePenalty | None = None
    recluster: str = "absorbing"
    patience: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        named_structure(kernel=self.kernel, penalty=self.penalty)
        check_choice("recluster", self.recluster, _RULES)
        check_counts(self, "patience", most=1_000_000)

    def start(self, task: Task) -> SurrogateFitter:
        return _HierarchyFitter(self, task)


class _State(NamedTuple):
    """What one fit hands to the next, beside the clusters.

    Attributes:
        slots: each site's slot in the history, `(runs, n)`; -1 for padding.
        recent: which sites came after the last division, `(runs, n)`.
        parameters: as in `FittedHierarchy`, NaN where there are none, `(runs, n, k)`.
        results: how many evaluations the fit has seen, `(runs, 1)`.
        waited: the steps since the last division, or improvement if that counts, `(runs, 1)`.
        best: the lowest mean so far, `(runs, 1)`.
    """

    slots: Tensor
    recent: Tensor
    parameters: Tensor
    results: Tensor
    waited: Tensor
    best: Tensor


class _HierarchyFitter(SurrogateFitter):
    """The global model is the loop's usual one, on fewer sites."""

    saved = ("_top", "clusters", "_state")

    def __init__(self, options: Hierarchy, task: Task) -> None:
        self._options, self._task, self._features = options, task, features_of(task.space)
        self._top = KrigingSpec(
            named_structure(kernel=options.kernel, penalty=options.penalty),
            most_exact_sites=MOST_IN_ONE_MODEL,
            most_noisy_sites=MOST_IN_ONE_MODEL,
        ).start(task)
        none = task.history.size.new_zeros(task.runs, 1)
        unknown = torch.full_like(none, math.nan, dtype=torch.float64)
        self.clusters = Clusters(none, none.bool(), none - 1)
        self._state = _State(none - 1, none.bool(), unknown[..., None], none, none, unknown)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _top=copy.copy(self._top))
        return twin

    def fit(self, sites: Sites, noisy: bool) -> FittedModel:
        options, features = self._options, self._features(sites.points)
        results = sites.counts.sum(1, keepdim=True).long()
        stepped = results > self._state.results
        new = self._catch_up(sites)
        self._place(sites, features, new)
        self._state = self._state._replace(results=results)
        due = self._due(sites, features, stepped)
        self._divide(sites, features, due)

        top = self._top.fit(global_sites(sites, self.clusters, options), noisy).posterior
        assert top is not None
        self._prior = self._top.prior
        self._global_parameters = top.parameters
        if options.models == "global" and not options.extend_global:
            self._reinstate(top, sites, stepped)
            top = self._solve_top(sites, self.clusters)
        start = self._start(self._state.parameters)
        # Under noise any cluster may have gained replications.
        changed = None if noisy else new | due
        steps = 2 * TUNING.warm_steps
        hierarchy = below(top, self._prior, sites, self.clusters, options, start, steps, changed)
        self._state = self._state._replace(parameters=hierarchy.parameters)
        return self._fitted_model(hierarchy, sites, features)

    def condition(self, sites: Sites) -> FittedModel:
        sites = replace(sites, noise=torch.ones_like(sites.noise))
        features, slots = self._features(sites.points), self._state.slots
        size, numbers = sites.counts.shape[1], torch.arange(slots.shape[1], device=slots.device)
        places = numbers.expand_as(slots)
        new = (sites.counts > 0) & ~upkeep.renumbered(slots >= 0, places, size, False)
        clusters = upkeep.carried(self.clusters, places, size)
        clusters = upkeep.added(clusters, features, new, locally=True)
        start = self._start(upkeep.renumbered(self._state.parameters, places, size, math.nan))
        top = self._solve_top(sites, clusters)
        hierarchy = below(top, self._prior, sites, clusters, self._options, start, steps=0)
        return self._fitted_model(hierarchy, sites, features)

    def _catch_up(self, sites: Sites) -> Tensor:
        """Number the state as `sites` are, which late results shift, and tell the new ones."""
        state, present, history = self._state, sites.counts > 0, self._task.history
        slots, size = history.find(sites.points).masked_fill(~present, -1), present.shape[1]
        numbers = torch.arange(size, device=slots.device).expand_as(slots)
        by_slot = upkeep.renumbered(
            numbers, slots.where(slots >= 0, history.length), history.length, 0
        )
        places = by_slot.gather(1, state.slots.clamp_min(0)).masked_fill(state.slots < 0, size)
        new = present & ~upkeep.renumbered(state.slots >= 0, places, size, False)
        self.clusters = upkeep.carried(self.clusters, places, size)
        self._state = state._replace(
            slots=slots,
            recent=upkeep.renumbered(state.recent, places, size, False) | new,
            parameters=upkeep.renumbered(state.parameters, places, size, math.nan),
        )
        return new

    def _place(self, sites: Sites, features: Tensor, new: Tensor) -> None:
        options, before = self._options, self.clusters
        if options.recluster == "absorbing":
            self.clusters = upkeep.absorbed(before, features, sites.means, new)
            new = new & (self.clusters.centre < 0)
            # A site that takes over a cluster takes over its parameters.
            heirs = self.clusters.centre.where(before.is_centre, new.shape[1])
            parameters = upkeep.renumbered(self._state.parameters, heirs, new.shape[1], math.nan)
            self._state = self._state._replace(
                parameters=self._state.parameters.where(parameters.isnan(), parameters)
            )
        # Where the global model has no say, a site in it alone would stay unseen.
        unseen = options.models == "local" or options.influence == "range3"
        self.clusters = upkeep.added(self.clusters, features, new, locally=unseen)

    def _due(self, sites: Sites, features: Tensor, stepped: Tensor) -> Tensor:
        """Count the step, and tell which runs `(runs, 1)` divide their sites anew."""
        options, state, clusters = self._options, self._state, self.clusters
        size, recent = (mask.sum(1, keepdim=True) for mask in (sites.counts > 0, state.recent))
        best = sites.means.masked_fill(sites.counts == 0, math.inf).amin(1, keepdim=True)
        waited = state.waited + stepped
        if options.recluster == "stalled":
            waited = waited.masked_fill(best < state.best, 0)
        self._state = state._replace(waited=waited, best=best)
        # The reduced model has no clusters; its dominant points stand in.
        number = clusters.number
        number = number.where(number > 0, clusters.kind.count_nonzero(1).unsqueeze(1))
        if options.recluster in ("periodic", "stalled"):
            due = waited >= options.patience
        elif options.recluster == "random":
            nearest = upkeep.nearest_centres(clusters, features).masked_fill(~state.recent, -1)
            beaten = (upkeep.usurpers(clusters, sites.means, nearest) >= 0).sum(1, keepdim=True)
            draws = self._task.streams.at("recluster", state.results[:, 0]).uniform(1)
            due = draws * (number + 1) < beaten + 1
        else:
            gained = (state.recent & clusters.is_global).sum(1, keepdim=True)
            due = gained * number.clamp_min(2) > size
        # Whatever the rule, no model may grow far beyond its cap.
        return stepped & (due | (recent == size) | (recent > options.max_cluster // 2))

    def _divide(self, sites: Sites, features: Tensor, due: Tensor) -> None:
        if not due.any():
            return
        fresh = cluster(features, sites.means, (sites.counts > 0) & due, self._options)
        self.clusters = Clusters(
            *(new.where(due, old) for new, old in zip(fresh, self.clusters, strict=True))
        )
        state = self._state
        self._state = state._replace(recent=state.recent & ~due, waited=state.waited * ~due)

    def _reinstate(self, top: Posterior, sites: Sites, stepped: Tensor) -> None:
        """Take back the omitted site that would attract the search most, to spare evaluating it."""
        mean, deviation, _ = top.moments(sites.points)
        omitted = (sites.counts > 0) & ~self.clusters.is_global & stepped
        promise = (self._state.best - mean + TUNING.attraction * deviation).masked_fill(
            ~omitted, 0.0
        )
        greatest, site = promise.max(1, keepdim=True)
        chosen = torch.zeros_like(omitted).scatter_(1, site, greatest > 0)
        self.clusters = self.clusters._replace(is_global=self.clusters.is_global | chosen)

    def _solve_top(self, sites: Sites, clusters: Clusters) -> Posterior:
        prepared = self._prior.prepare(global_sites(sites, clusters, self._options))
        return self._prior.solve(prepared, self._global_parameters)

    def _start(self, parameters: Tensor) -> Tensor:
        """Each site's last parameters; the global ones if it has none or noise has turned up."""
        shared = self._global_parameters.unsqueeze(1).expand(-1, parameters.shape[1], -1)
        if parameters.shape != shared.shape:
            return shared
        return parameters.where(~parameters.isnan(), shared)

    def _fitted_model(
        self, hierarchy: FittedHierarchy, sites: Sites, features: Tensor
    ) -> FittedModel:
        mixture, means = Mixture(hierarchy, features, self._options), sites.means
        if hierarchy.top.noise is not None:
            means = mixture.moments(sites.points).mean
        ranges = hierarchy.top.parameters[:, : hierarchy.top.kernel.ranges].exp()
        sites = replace(sites, noise=sites.noise * mixture.noise)
        return FittedModel(BlendedModel(mixture).eval(), sites, means, ranges)
