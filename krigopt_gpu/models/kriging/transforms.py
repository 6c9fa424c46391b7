"""BoTorch's input and outcome transforms, set once from the training data."""

from dataclasses import replace
from typing import Any

from krigopt_gpu.models.kriging.data import Data


def with_transforms(data: Data, inputs: Any, outcomes: Any) -> Data:
    """Let the transforms learn their scales from the data, and freeze them."""
    points = data.points
    if inputs is not None:
        trainable = any(parameter.requires_grad for parameter in inputs.parameters())
        if trainable or inputs.to(points).preprocess_transform(points).shape != points.shape:
            raise ValueError(
                f"input_transform={type(inputs).__name__} has parameters to fit or changes the "
                "shape of train_X. Apply it to the data instead."
            )
        inputs(points.detach())
        data = replace(data, transform=inputs.eval())
    if outcomes is not None:
        learned = transformed_outcomes(replace(data, rows=data.rows.detach()), outcomes.to(points))
        outcomes.eval()
        data = transformed_outcomes(data, outcomes) if data.is_tracked else learned
    return data


def transformed_outcomes(data: Data, transform: Any) -> Data:
    """The data with their values and known variances on the scale of `transform`, if any."""
    if transform is None:
        return data
    rows = data.rows
    known = data.as_columns(rows.noise) if data.known else None
    values, variances = transform(data.as_columns(rows.means), known, X=data.points)
    noise = data.from_columns(variances) if data.known else rows.noise
    return replace(data, rows=replace(rows, means=data.from_columns(values), noise=noise))
