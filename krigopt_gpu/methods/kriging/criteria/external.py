"""Any BoTorch acquisition function as the loop's criterion.

One that broadcasts rates all runs at once. Whether it does cannot be seen from outside, and a
wrong guess would mix the runs in silence. So it is compared with two runs rated alone.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import torch
from botorch.acquisition import AcquisitionFunction, MCAcquisitionFunction
from botorch.acquisition.acquisition import MCSamplerMixin, OneShotAcquisitionFunction
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import Rating
from krigopt_gpu.acquisition.pointwise import Pointwise, is_plain, rate_by_autograd
from krigopt_gpu.methods.kriging.criteria.automatic import rivals
from krigopt_gpu.methods.kriging.criteria.fantasies import OfOnePoint
from krigopt_gpu.methods.kriging.criteria.scales import on_log_scale, shifted
from krigopt_gpu.methods.kriging.criteria.standardized import StandardizedModel
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective, Term
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.hosting import hosting, run_by_run, seeds_of
from krigopt_gpu.numerics.tensors import chunks

_OFFERED = ("best_f", "X_baseline", "candidates")

Offers = dict[str, Callable[[], Tensor]]


class ExternalCriterion:
    """`build` takes a model, and `best_f`, `X_baseline` or `candidates` if it asks for them."""

    closed_form = False

    def __init__(self, build: Callable[..., AcquisitionFunction]) -> None:
        self.build = build
        self._wanted = self._read_signature()
        # The shapes of `best_f` that may serve a batch: analytic criteria want the first, and
        # Monte Carlo ones the second.
        self._shapes: list[tuple[int, ...]] = [(-1, 1), (-1,)]
        self._sign, self._tried, self._elementwise = -1, False, False

    def __call__(self, state: StepState) -> AcquisitionObjective:
        seeds = seeds_of(state.streams.at("acquisition"))
        if self._elementwise:
            view = StandardizedModel(state, self._sign, None)
            first = self._build(view, _offers(state, view.best, slice(None)), seeds[0])
            term = _at_once(first, seeds[0])
        else:
            first = self._built(state, 0, seeds[0])
            if self._sign < 0 and getattr(first, "maximize", True) is False:
                self._sign = 1
                first = self._built(state, 0, seeds[0])
            others = (self._built(state, run, seeds[run]) for run in range(1, len(seeds)))
            term = self._together(state, first, seeds) or _one_by_one([first, *others], seeds)
        if not getattr(first, "_log", False):
            term = on_log_scale(term if _is_improvement(first) else _over_centre(term, state))
        return state.weighted(shifted(term, state.fitted.sites.spread().log()))

    def _read_signature(self) -> tuple[bool, list[str]]:
        """Whether `best_f` goes second under another name, and what goes by keyword."""
        signature, given = inspect.signature(self.build), getattr(self.build, "keywords", {})
        names = [name for name in _OFFERED if name in signature.parameters and name not in given]
        kind = getattr(self.build, "func", self.build)
        if inspect.isabstract(kind):
            missing = ", ".join(sorted(getattr(kind, "__abstractmethods__", ())))
            raise TypeError(f"acquisition={kind.__name__} is incomplete. Define its {missing}.")
        is_class = isinstance(kind, type)
        for second in (False,) if is_class or "best_f" in names else (False, True):
            try:
                signature.bind(*[None] * (1 + second), **dict.fromkeys(names))
            except TypeError as error:
                reason = error
            else:
                return second, names
        raise TypeError(
            f"acquisition={self.build!r} cannot be called with a model and best_f: {reason}. "
            "Give its other arguments with functools.partial."
        )

    def _together(
        self, state: StepState, first: AcquisitionFunction, seeds: list[int]
    ) -> Term | None:
        """The criterion of the batched model, if that gives each run what it would get alone."""
        last, is_first = len(seeds) - 1, not self._tried
        alone_too = isinstance(first, Pointwise)  # its closed forms need the axis of the runs
        if isinstance(first, OfOnePoint) or not self._shapes or not (last or alone_too):
            return None
        probes, self._tried = _probes(state), True
        alone = {0: first} | ({last: self._built(state, last, seeds[last])} if last else {})
        with torch.no_grad():
            expected = [_value(each, seeds[at], probes[at, :, None]) for at, each in alone.items()]
        view = StandardizedModel(state, self._sign, None)
        for shape in self._shapes:
            with suppress(Exception):  # what fails for another reason fails run by run too
                built = self._build(
                    view, _offers(state, view.best.view(shape), slice(None)), seeds[0]
                )
                values = rate_by_autograd(partial(_value, built, seeds[0]), probes).values
                agree = values[[*alone]].isclose(torch.stack(expected), 1e-3, 1e-12, True)
                # Late in a run, rounding leaves few digits at some points.
                if values.shape == probes.shape[:2] and (2 * agree.sum(1) >= agree.shape[1]).all():
                    self._shapes = [shape]
                    self._elementwise = _is_elementwise(built) and self._wanted[1] == ["best_f"]
                    return _at_once(built, seeds[0])
        if is_first:  # later the values may all be 0, and agree whatever is mixed
            self._shapes = []
        return None

    def _built(self, state: StepState, run: int, seed: int) -> AcquisitionFunction:
        view = StandardizedModel(state, self._sign, run)
        return self._build(view, _offers(state, view.best[0], run), seed)

    def _build(self, view: StandardizedModel, offers: Offers, seed: int) -> AcquisitionFunction:
        (second, names), points = self._wanted, view.train_inputs[0]
        with hosting(seed, points.device):
            arguments = [view, offers["best_f"]()][: 1 + second]
            built = self.build(*arguments, **{name: offers[name]() for name in names})
            if isinstance(built, OneShotAcquisitionFunction):
                built = OfOnePoint(built, points[0])
        if not isinstance(built, AcquisitionFunction):
            raise TypeError(
                "acquisition must return a BoTorch acquisition function, not a "
                f"{type(built).__name__}. Try ko.acquisition.LogEI or 'knowledge-gradient'."
            )
        if isinstance(built, MCAcquisitionFunction) and built.sampler is None:
            # Its quasi-random points are a rule of integration, which all runs can share.
            with hosting(0, points.device):
                built.get_posterior_samples(view.posterior(points[..., :1, :]))
        return built


def _offers(state: StepState, best: Tensor, runs: int | slice) -> Offers:
    """What a criterion may ask for by name, for one run or for several."""

    def baseline() -> Tensor:
        # The centre stands in where no site is feasible, or none has a result.
        points, eligible = state.fitted.sites.points, state.feasible.scatter(1, state.index, True)
        if isinstance(runs, int):
            return points[runs, eligible[runs]]
        return torch.stack([own[kept] for own, kept in zip(points, eligible, strict=True)])

    return {
        "best_f": lambda: best,
        "X_baseline": baseline,
        "candidates": lambda: rivals(state)[runs],
    }


def _probes(state: StepState) -> Tensor:
    """Points `(runs, m, d)` far from and near to the centre, and not as many as there are runs."""
    runs, dimension = state.centre.shape
    points = state.streams.at("probes").uniform(4 + (runs == 4), dimension)
    return points.lerp(state.centre.unsqueeze(1), points[..., :1].sqrt())


def _value(acquisition: AcquisitionFunction, seed: int, points: Tensor) -> Tensor:
    with hosting(seed, points.device):
        return acquisition(points).double()


def _is_elementwise(acquisition: AcquisitionFunction) -> bool:
    """Whether all that it does is its `score`, which has to be checked only once."""
    return isinstance(acquisition, Pointwise) and is_plain(acquisition, acquisition.model)


def _at_once(acquisition: AcquisitionFunction, seed: int) -> Term:
    if _is_elementwise(acquisition):
        return acquisition.rate
    samples = acquisition.sample_shape.numel() if isinstance(acquisition, MCSamplerMixin) else 1

    def values(points: Tensor) -> Tensor:
        parts = chunks(len(points), samples * points.shape[1], points.device)
        return torch.cat([_value(acquisition, seed, points[part]) for part in parts])

    def rate(points: Tensor) -> Rating:
        rating = rate_by_autograd(values, points)
        return Rating(rating.values, lambda: rating.gradients().nan_to_num(0.0, 0.0, 0.0))

    return rate


def _one_by_one(acquisitions: list[AcquisitionFunction], seeds: list[int]) -> Term:
    functions = [partial(_value, *pair) for pair in zip(acquisitions, seeds, strict=True)]

    def rate(points: Tensor) -> Rating:
        values, vjp = run_by_run(functions, points)
        return Rating(values, lambda: vjp(torch.ones_like(values)))

    return rate


def _is_improvement(acquisition: AcquisitionFunction) -> bool:
    """Whether 0 means that there is nothing to gain."""
    # A function of the posterior alone, such as a confidence bound, has no value to beat.
    return any(hasattr(acquisition, name) for name in _OFFERED)


def _over_centre(term: Term, state: StepState) -> Term:
    return shifted(term, -term(state.centre.unsqueeze(1)).values)
