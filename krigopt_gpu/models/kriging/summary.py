"""A model's estimates and diagnostics as text."""

import html
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from torch.nn import Module

from krigopt_gpu.gp.diagnostics import left_out
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.intervals import NORMAL_QUANTILE
from krigopt_gpu.models.kriging.estimates import Estimates
from krigopt_gpu.models.kriging.state import ModelState

_MOST_RUNS_SHOWN = 5


class Summary(str):
    """Text that a prompt or a notebook shows without quotes."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def summary_of(
    state: ModelState,
    estimates: Estimates,
    options: KrigingOptions,
    titles: list[str],
    outputs: Sequence[Any],
) -> Summary:
    """The estimates and the leave-one-out diagnostics, for the first runs of a batch."""
    present = state.sites.counts.sign()
    errors, variances = (each[..., : present.shape[-1]] for each in left_out(state.posterior))
    covered = (errors.square() <= NORMAL_QUANTILE**2 * variances) * present
    size = present.sum(-1)
    checks = [size, (errors.square().sum(-1) / size).sqrt(), covered.sum(-1) / size]
    observations = state.data.rows.counts.sum(-1)
    noise = "known" if state.data.known else state.data.noise or state.prior.noise
    mean = type(state.data.mean).__name__ if isinstance(state.data.mean, Module) else ""
    runs, blocks = list(np.ndindex(*size.shape)), []
    for run in runs[:_MOST_RUNS_SHOWN]:
        sites, error, coverage = (each[run].item() for each in checks)
        rows = _rows(_of_run(estimates, run), options, titles, noise.replace("fitted", "fit"), mean)
        rows.append(("leave-one-out", f"error {error:.4g}, {coverage:.0%} within 95% intervals"))
        title = f"Kriging model of {observations[run].item():,.0f} values at {sites:,.0f} sites"
        if (slopes := state.data.slopes) is not None:
            title += f", and {slopes.counts[run].sum().item():,.0f} derivatives"
        if state.data.outputs > 1:
            title, run = f"{title}, output {outputs[run[-1]]}", run[:-1]
        width = max(len(label) for label, _ in rows)
        lines = [f"  {label:<{width}}  {text}" for label, text in rows]
        blocks.append("\n".join([title + (f", run {list(run)}" if run else ""), *lines]))
    if len(runs) > _MOST_RUNS_SHOWN:
        kind = "runs" if state.data.outputs == 1 else "models"
        blocks.append(f"See model.estimates for all {len(runs):,} {kind}.")
    return Summary("\n\n".join(blocks))


def _rows(
    found: Estimates, options: KrigingOptions, titles: list[str], noise: str, mean: str
) -> list[tuple[str, str]]:
    def listed(names: list[str], values: Any) -> str:
        return ", ".join(f"{name} {value:.4g}" for name, value in zip(names, values, strict=True))

    inputs = ["all inputs"] if options.isotropic else titles
    if options.fidelity is not None and not options.isotropic:
        inputs = [title for at, title in enumerate(titles) if at != options.fidelity]
    kernel = found.kernel if isinstance(found.kernel, str) else type(found.kernel).__name__
    rows = [("kernel", kernel)]
    ranges = [("ranges", found.ranges)]
    if found.correlations is not None:
        levels = [f"level {at}" for at in range(len(found.correlations))]
        rows.append(("correlation with the last", listed(levels[:-1], found.correlations[:-1])))
        ranges = [(f"ranges, {name}", row) for name, row in zip(levels, found.ranges, strict=True)]
    for label, values in [*ranges, ("exponents", found.exponents)]:
        if values is not None:
            rows.append((label, listed(inputs, values)))
    rows += [
        (
            "trend",
            listed(found.terms, found.coefficients) or mean or f"known mean {options.mean:.4g}",
        ),
        ("variance", f"{found.variance:.4g}"),
        ("noise variance", "none" if noise == "none" else f"{found.noise:.4g} ({noise})"),
        ("log likelihood", f"{found.log_likelihood:.6g} (criterion {options.criterion})"),
    ]
    if found.gradient_noise is not None and noise != "none":
        rows.insert(-1, ("of the derivatives", listed(titles, found.gradient_noise)))
    if found.strength is not None:
        rows.append(("penalty", f"{type(options.penalty).__name__}, strength {found.strength:.3g}"))
    if found.jitter:
        rows.append(("jitter", f"{found.jitter:.0e} was added to a singular correlation matrix"))
    if found.flat:
        rows.append(("flat fit", "between the sites the model predicts only its trend"))
    return rows


def _of_run(estimates: Estimates, run: tuple[int, ...]) -> Estimates:
    arrays = {name: each for name, each in vars(estimates).items() if isinstance(each, np.ndarray)}
    return replace(estimates, **{name: each[run] for name, each in arrays.items()})
