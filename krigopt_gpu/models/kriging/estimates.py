"""A model's estimated parameters, in the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from krigopt_gpu.gp.diagnostics import is_flat
from krigopt_gpu.gp.fit.model_selection import candidates
from krigopt_gpu.gp.kernels.gpytorch_kernel import GPyTorchKernel
from krigopt_gpu.gp.kernels.levels import Autoregressive
from krigopt_gpu.gp.likelihoods import CRITERIA
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.gp.penalties import Penalized
from krigopt_gpu.models.kriging.state import ModelState
from krigopt_gpu.numerics.tensors import totals


@dataclass(frozen=True)
class Estimates:
    """A model's parameters as NumPy values, each led by the axes of the batch.

    Attributes:
        kernel: its name, or a copy of the GPyTorch kernel with the fitted values.
        ranges: `(d,)`, or `(1,)` if isotropic; None for a GPyTorch kernel. With a fidelity,
            a row for each level's own process, without the fidelity's column.
        exponents: those of the power-exponential kernel; else None.
        coefficients: the trend's, `(p,)`, for the `terms` of the inputs as they were given.
        variance: σ², the variance of the process.
        noise: the variance of one replication, averaged over the observations.
        strength: the penalty's λ; None without one.
        log_likelihood: restricted under REML, and always without guard and penalty.
        jitter: what the diagonal of the correlation matrix needed beyond its 1e-12.
        flat: whether most sites are next to uncorrelated with all others.
        correlations: with a fidelity, that of each level with the last, `(levels,)`; else None.
            The `variance` and a fitted `noise` are then the last level's.
        gradient_noise: with gradients, the variance of one derivative in each input, `(d,)`.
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
    correlations: Any = None
    gradient_noise: Any = None


def estimates_of(
    state: ModelState, final: ModelState, options: KrigingOptions, titles: list[str]
) -> Estimates:
    """Read the estimates off a state whose inputs have these `titles`.

    The likelihood is that of the `final` state, which differs under an overridden `forward`.
    """
    prior, posterior, parameters = state.prior, state.posterior, state.parameters
    features, count = prior.features, prior.kernel.ranges
    zeros = torch.zeros_like(parameters[..., 0])
    ranges = exponents = strength = correlations = None
    if isinstance(own := prior.kernel.of_values, GPyTorchKernel):
        kernel = own.fitted(parameters[..., :count])
    else:
        names = np.array([_kernel_name(each) for each in candidates(options)], dtype=object)
        kernel = names[_array(zeros.long() if state.choice is None else state.choice)]
        logs, spans = parameters[..., :count], options.spans(features, prior.device)
        if isinstance(prior.kernel, Autoregressive):
            logs, spans = prior.kernel.log_ranges(parameters), spans.unsqueeze(-2)
            correlations = _array(prior.kernel.correlations(parameters))
        ranges = _array(logs.exp() * spans)
    if options.kernel == "power-exponential":
        exponents = _array(parameters[..., count : count + logs.shape[-1]])
    if isinstance(prior.penalty, Penalized) and prior.penalty.strength is not None:
        strength = _array(prior.penalty.strength[..., 0] + zeros)
    likelihood = CRITERIA["reml" if options.criterion == "reml" else "ml"]
    return Estimates(
        kernel,
        ranges,
        exponents,
        prior.trend.names([titles[at] for at in features.numeric]),
        _array(_coefficients(state)),
        _array(posterior.variance[..., 0] + zeros),
        _array(state.typical_noise[..., 0]),
        strength,
        _array(-likelihood.slopes(final.posterior).loss),
        _array(posterior.jitter + zeros),
        _array(is_flat(posterior)),
        correlations,
        _gradient_noise(state),
    )


def _gradient_noise(state: ModelState) -> Any:
    slopes, posterior, features = state.data.slopes, state.posterior, state.prior.features
    if slopes is None or features.span is None:
        return None
    inputs, present = slopes.points[..., -1].long() - 1, slopes.counts.sign()
    noise = 0 * present
    if posterior.noise is not None:
        noise = posterior.noise[..., state.sites.counts.shape[-1] :] * slopes.counts
    sums, counts = (totals(x, inputs, features.dimension) for x in (noise, present))
    return _array(sums / counts * posterior.variance / features.span[..., 0, :].square())


def _kernel_name(options: KrigingOptions) -> str:
    return options.kernel + (" product" if options.form == "product" else "")


def _coefficients(state: ModelState) -> Tensor:
    features, coefficients = state.prior.features, state.posterior.coefficients.squeeze(-1)
    ones = coefficients.new_ones(*coefficients.shape[:-1], len(features.numeric))
    low, span = (
        default * ones if given is None else given[..., 0, features.numeric]
        for given, default in [(features.low, 0.0), (features.span, 1.0)]
    )
    return state.prior.trend.unscaled(coefficients, low, span)


def _array(tensor: Tensor) -> Any:
    """An array, or a NumPy scalar if there is no axis."""
    return tensor.detach().cpu().numpy()[()]
