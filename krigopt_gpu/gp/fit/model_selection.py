"""Model selection: the kernel by the fit criterion, the penalty's strength by leave-one-out."""

from collections.abc import Callable
from dataclasses import fields, replace

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.diagnostics import left_out
from krigopt_gpu.gp.fit.estimate import estimate
from krigopt_gpu.gp.fit.strengths import has_open_strength
from krigopt_gpu.gp.kernels.base import Correlations, Kernel
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.gp.penalties import Penalized
from krigopt_gpu.gp.prior import Prior

_STRENGTHS = [10 ** (step / 3) for step in range(-12, 4)]
_NUMBERS_PER_BATCH = 2**24


def candidates(options: KrigingOptions) -> list[KrigingOptions]:
    """The options to compare: one set for each kernel under kernel="auto", else those given."""
    if options.kernel != "auto":
        return [options]
    forms = [options.form] if options.form else ["radial", "product"]
    names = ["matern52", "matern32", "exponential"]
    rough = [replace(options, kernel=name, form=form) for name in names for form in forms]
    return [*rough, replace(options, kernel="gaussian")]


def fit_best(priors: list[Prior], sites: Sites) -> tuple[Tensor, Tensor, Tensor | None]:
    """Each run's best prior by index `(...)`, its parameters `(..., k)` and its λ `(..., 1)`."""
    if len(priors) == 1:
        parameters, strength = fit_penalized(priors[0], sites)
        return torch.zeros_like(parameters[..., 0], dtype=torch.int64), parameters, strength
    fits = [fit_penalized(prior, sites) for prior in priors]
    losses = [
        replace(prior, penalty=None).loss(prior.prepare(sites), parameters).value
        for prior, (parameters, _) in zip(priors, fits, strict=True)
    ]
    best = torch.stack(losses).nan_to_num(torch.inf).argmin(0)
    strengths = [strength for _, strength in fits if strength is not None]
    parameters = _pick([parameters for parameters, _ in fits], best)
    return best, parameters, _pick(strengths, best) if strengths else None


def fit_penalized(prior: Prior, sites: Sites) -> tuple[Tensor, Tensor | None]:
    """The parameters, and the λ of least leave-one-out error if it was left open.

    All strengths are fitted as one batch, as far as memory allows.
    """
    penalty, counts = prior.penalty, sites.counts
    if not has_open_strength(prior):
        return estimate(prior, sites), None
    assert isinstance(penalty, Penalized)
    grid = counts.new_tensor(_STRENGTHS).reshape(-1, *[1] * counts.dim())
    grid = grid.expand(-1, *counts.shape[:-1], 1)
    fits: list[Tensor] = []
    errors = []
    for strengths in grid.split(max(1, _NUMBERS_PER_BATCH // (counts.numel() * counts.shape[-1]))):
        columns = [getattr(sites, column.name) for column in fields(sites)]
        copies = Sites(*(column.expand(len(strengths), *column.shape) for column in columns))
        parameters = _path(replace(prior, penalty=replace(penalty, strength=strengths)), copies)
        fits += parameters.unbind()
        errors.append(left_out(prior.solve(prior.prepare(copies), parameters))[0].square().sum(-1))
    best = torch.cat(errors).nan_to_num(torch.inf).argmin(0)
    return _pick(fits, best), _pick(list(grid), best)


def _path(prior: Prior, copies: Sites) -> Tensor:
    """The fits `(strengths, ..., k)`, each of which also goes on from those of its neighbours."""
    own = estimate(prior, copies)
    if len(own) == 1:
        return own
    weaker, stronger = torch.cat([own[:1], own[:-1]]), torch.cat([own[1:], own[-1:]])
    return estimate(prior, copies, starts=torch.stack([own, weaker, stronger]))


def chosen(priors: list[Prior], best: Tensor, strength: Tensor | None = None) -> Prior:
    """One prior in which each run has its `best` kernel and its λ."""
    used = sorted(set(best.flatten().tolist()))
    prior = priors[used[0]]
    if len(used) > 1:
        kernels = {number: priors[number].kernel for number in used}
        prior = replace(prior, kernel=KernelPerRun(kernels, best))
    if strength is not None and isinstance(prior.penalty, Penalized):
        prior = replace(prior, penalty=replace(prior.penalty, strength=strength))
    return prior


class KernelPerRun(Kernel):
    """Each run uses the kernel with its number in `best` `(...)`; all have the same parameters."""

    def __init__(self, kernels: dict[int, Kernel], best: Tensor) -> None:
        super().__init__(next(iter(kernels.values())).owners)
        self.kernels, self.best = kernels, best

    def between(self, parameters: Tensor, first: Tensor, second: Tensor) -> Correlations:
        best = self.best.to(parameters.device)[..., None, None]
        parts = [
            (best == number, kernel.between(parameters, first, second))
            for number, kernel in self.kernels.items()
        ]

        def total(term: Callable[[Tensor, Correlations], Tensor]) -> Tensor:
            return torch.stack([term(mask, part) for mask, part in parts]).sum(0)

        return Correlations(
            total(lambda mask, part: mask * part.values),
            lambda weights: total(lambda mask, part: part.to_parameters(mask * weights)),
            lambda weights: total(lambda mask, part: part.to_points(mask * weights)),
        )


def _pick(alternatives: list[Tensor], best: Tensor) -> Tensor:
    """For each run the row `(..., k)` of its `best` `(...)` alternative."""
    return torch.stack(alternatives).take_along_dim(best[None, ..., None], 0)[0]
