"""What a fit found, in the user's units, as numbers and as text."""

import html
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from krigopt_gpu.models.choosing import candidates
from krigopt_gpu.models.diagnostics import is_flat, left_out
from krigopt_gpu.models.gpytorch_kernel import GPyTorchKernel
from krigopt_gpu.models.kriging.state import State
from krigopt_gpu.models.likelihoods import CRITERIA
from krigopt_gpu.models.penalties import Penalized
from krigopt_gpu.models.structure import Structure

_MOST_RUNS_SHOWN = 5


@dataclass(frozen=True)
class Estimates:
    """A model's parameters as NumPy values, each led by the axes of the batch.

    Attributes:
        kernel: its name, or a copy of the GPyTorch kernel with the fitted values.
        ranges: `(d,)`, or `(1,)` if isotropic; None for a GPyTorch kernel.
        exponents: those of the power-exponential kernel; else None.
        coefficients: the trend's, `(p,)`, for the `terms` of the inputs as they were given.
        variance: σ², the variance of the process.
        noise: the variance of one replication, averaged over the observations.
        strength: the penalty's λ; None without one.
        log_likelihood: restricted under REML, and always without guard and penalty.
        jitter: what the diagonal of the correlation matrix needed beyond its 1e-12.
        flat: whether most sites are next to uncorrelated with all others.
    """

    kernel: Any
    ranges: Any
    exponents: Any
    terms: list[str]
    coefficients: Any
    variance: Any
    noise: Any
    strength: Any
    log_likelihood: Any
    jitter: Any
    flat: Any


class Summary(str):
    """Text that shows as it prints."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def estimates_of(state: State, structure: Structure, titles: list[str]) -> Estimates:
    """Read the estimates off a state whose inputs have these `titles`."""
    process, solution, parameters = state.process, state.solution, state.parameters
    features, count = process.features, process.kernel.ranges
    zeros = torch.zeros_like(parameters[..., 0])
    ranges = exponents = strength = None
    if isinstance(process.kernel, GPyTorchKernel):
        kernel = process.kernel.fitted(parameters[..., :count])
    else:
        names = np.array([_kernel_name(each) for each in candidates(structure)], dtype=object)
        kernel = names[_array(zeros.long() if state.choice is None else state.choice)]
        ranges = _array(parameters[..., :count].exp() * structure.spans(features, process.device))
    if structure.kernel == "power-exponential":
        exponents = _array(parameters[..., count : 2 * count])
    if isinstance(process.penalty, Penalized) and process.penalty.strength is not None:
        strength = _array(process.penalty.strength[..., 0] + zeros)
    likelihood = CRITERIA["reml" if structure.criterion == "reml" else "ml"]
    return Estimates(
        kernel,
        ranges,
        exponents,
        process.trend.names([titles[at] for at in features.numeric]),
        _array(_coefficients(state)),
        _array(solution.variance[..., 0] + zeros),
        _array(state.typical_noise[..., 0]),
        strength,
        _array(-likelihood.slopes(solution).loss),
        _array(solution.jitter + zeros),
        _array(is_flat(solution)),
    )


def summary_of(state: State, structure: Structure, titles: list[str]) -> Summary:
    """The estimates and the leave-one-out diagnostics, for the first runs of a batch."""
    estimates, system = estimates_of(state, structure, titles), state.solution.system
    errors, variances = left_out(state.solution)
    covered = (errors.square() <= 1.96**2 * variances) * system.present
    size = system.size[..., 0]
    checks = [size, (errors.square().sum(-1) / size).sqrt(), covered.sum(-1) / size]
    observations = _array(state.data.rows.counts.sum(-1))
    noise = "known" if state.data.known else state.data.noise or state.process.noise
    runs, blocks = list(np.ndindex(*size.shape)), []
    for run in runs[:_MOST_RUNS_SHOWN]:
        sites, error, coverage = (_array(each)[run] for each in checks)
        rows = _rows(_of_run(estimates, run), structure, titles, noise.replace("fitted", "fit"))
        rows.append(("leave-one-out", f"error {error:.4g}, {coverage:.0%} within 95% intervals"))
        title = f"Kriging model of {observations[run]:,.0f} values at {sites:,.0f} sites"
        width = max(len(label) for label, _ in rows)
        lines = [f"  {label:<{width}}  {text}" for label, text in rows]
        blocks.append("\n".join([title + (f", run {list(run)}" if run else ""), *lines]))
    if len(runs) > _MOST_RUNS_SHOWN:
        blocks.append(f"See model.estimates for all {len(runs):,} runs.")
    return Summary("\n\n".join(blocks))


def _rows(
    found: Estimates, structure: Structure, titles: list[str], noise: str
) -> list[tuple[str, str]]:
    def listed(names: list[str], values: Any) -> str:
        return ", ".join(f"{name} {value:.4g}" for name, value in zip(names, values, strict=True))

    inputs = ["all inputs"] if structure.isotropic else titles
    kernel = found.kernel if isinstance(found.kernel, str) else type(found.kernel).__name__
    rows = [("kernel", kernel)]
    for label, values in [("ranges", found.ranges), ("exponents", found.exponents)]:
        if values is not None:
            rows.append((label, listed(inputs, values)))
    rows += [
        ("trend", listed(found.terms, found.coefficients) or f"known mean {structure.mean:.4g}"),
        ("variance", f"{found.variance:.4g}"),
        ("noise variance", "none" if noise == "none" else f"{found.noise:.4g} ({noise})"),
        ("log likelihood", f"{found.log_likelihood:.6g} (criterion {structure.criterion})"),
    ]
    if found.strength is not None:
        rows.append(("penalty", f"{type(structure.penalty).__name__}, λ = {found.strength:.3g}"))
    if found.jitter:
        rows.append(("jitter", f"{found.jitter:.0e} was added to a singular correlation matrix"))
    if found.flat:
        rows.append(("flat fit", "between the sites the model predicts only its trend"))
    return rows


def _of_run(estimates: Estimates, run: tuple[int, ...]) -> Estimates:
    arrays = {name: each for name, each in vars(estimates).items() if isinstance(each, np.ndarray)}
    return replace(estimates, **{name: each[run] for name, each in arrays.items()})


def _kernel_name(structure: Structure) -> str:
    return structure.kernel + (" product" if structure.form == "product" else "")


def _coefficients(state: State) -> Tensor:
    features, coefficients = state.process.features, state.solution.coefficients.squeeze(-1)
    ones = coefficients.new_ones(*coefficients.shape[:-1], len(features.numeric))
    low, span = (
        default * ones if given is None else given[..., 0, features.numeric]
        for given, default in [(features.low, 0.0), (features.span, 1.0)]
    )
    return state.process.trend.unscaled(coefficients, low, span)


def _array(tensor: Tensor) -> Any:
    """An array, or a NumPy scalar if there is no axis."""
    return tensor.detach().cpu().numpy()[()]
