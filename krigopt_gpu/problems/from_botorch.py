"""BoTorch's synthetic test functions as problems."""

import copy
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.problems.problem import Problem
from krigopt_gpu.space import Categorical, Integer, Real
from krigopt_gpu.space.variables import Variable


def is_test_function(thing: Any) -> bool:
    """Whether it is an instance of BoTorch's `BaseTestProblem`, without importing BoTorch."""
    return isinstance(thing, torch.nn.Module) and hasattr(thing, "evaluate_true")


def from_botorch(function: Any) -> Problem:
    """The problem with the function's bounds, direction, noise, constraints and optimum."""
    name = type(function).__name__
    if getattr(function, "num_objectives", 1) > 1:
        raise ValueError(f"problems: {name} has several objectives, and compare takes one.")
    constraints = getattr(function, "num_constraints", 0)
    slack_noise = as_float64(getattr(function, "constraint_noise_std", None) or 0.0)
    noise = [float(function.noise_std or 0.0), *slack_noise.expand(constraints).tolist()]
    outputs = _Outputs(copy.deepcopy(function).to("cpu", torch.float64), noise)
    try:
        optimum = float(function.optimal_value)
    except (AttributeError, NotImplementedError):
        optimum = None
    return Problem(
        outputs.noisy if any(noise) else outputs.exact,
        [_variable(function, column) for column in range(function.dim)],
        name=name,
        optimum=optimum,
        true_value=outputs.exact if any(noise) else None,
        maximize=not getattr(function, "is_minimization_problem", not function.negate),
        noisy=any(noise),
        vectorized=True,
        limits={f"slack{number}": (0.0, None) for number in range(constraints)},
    )


def _variable(function: Any, column: int) -> Variable:
    low, high = function.bounds[:, column].tolist()
    if column in getattr(function, "categorical_inds", ()):
        return Categorical(range(round(low), round(high) + 1))
    return (Integer if column in getattr(function, "discrete_inds", ()) else Real)(low, high)


@dataclass(frozen=True)
class _Outputs:
    """The function's value and slacks. Noise comes from the seed, not from torch's generator."""

    function: Any
    noise: list[float]

    def exact(self, x: Tensor) -> dict[str, Tensor]:
        on_host = x.cpu()  # its constants live there, and runs on other devices may share it
        outputs = {"value": self.function(on_host, noise=False)}
        if len(self.noise) > 1:
            slacks = self.function.evaluate_slack_true(on_host).unbind(-1)
            outputs |= {f"slack{number}": slack for number, slack in enumerate(slacks)}
        return {name: column.to(x.device) for name, column in outputs.items()}

    def noisy(self, x: Tensor, seed: Tensor) -> dict[str, Tensor]:
        errors = Streams(seed).at("noise").normal(len(self.noise)) * x.new_tensor(self.noise)
        pairs = zip(self.exact(x).items(), errors.unbind(-1), strict=True)
        return {name: column + error for (name, column), error in pairs}
