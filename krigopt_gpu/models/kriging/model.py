"""The Kriging model."""

import contextvars
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any, Self

import torch
from botorch.posteriors import GPyTorchPosterior
from gpytorch.mlls import LeaveOneOutPseudoLikelihood, MarginalLogLikelihood
from linear_operator.operators import BlockDiagLinearOperator, DiagLinearOperator
from torch import Tensor

from krigopt_gpu.checks import check_count
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.gp.penalties import RangePenalty
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.gp.predictor import Moments
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.models.gaussian_model import Normal, NormalOfOutputs
from krigopt_gpu.models.kriging import fitting, training
from krigopt_gpu.models.kriging.conditional import ignoring_inactive
from krigopt_gpu.models.kriging.data import check_noise
from krigopt_gpu.models.kriging.estimates import Estimates, estimates_of
from krigopt_gpu.models.kriging.exact_gp import StateGP
from krigopt_gpu.models.kriging.fidelity import (
    DEFAULT_CRITERION,
    DEFAULT_KERNEL,
    criterion_for,
    kernel_for,
    read_columns,
    with_fidelity,
)
from krigopt_gpu.models.kriging.gradients import refuse_with_gradients
from krigopt_gpu.models.kriging.intake import Given, all_points, read_data
from krigopt_gpu.models.kriging.saving import load_state, save_state
from krigopt_gpu.models.kriging.state import ModelState
from krigopt_gpu.models.kriging.summary import Summary, summary_of
from krigopt_gpu.models.kriging.transforms import transformed_outcomes, with_transforms
from krigopt_gpu.models.paths import joint_draws
from krigopt_gpu.models.reading import Columns
from krigopt_gpu.numerics.derivatives import is_tracked, is_transformed, weighted_gradient
from krigopt_gpu.numerics.tensors import Device, check_device, chunks
from krigopt_gpu.overrides import overrides
from krigopt_gpu.released.pickling import Pickled, Plain, fields_of, pack, unpack, with_categories

# An overridden `forward` gives the covariances among all the points of a chunk.
_OWN_PRIOR_WIDTH = 512
# An overridden `posterior` may itself call `predict`, which must then not call it back.
_IN_POSTERIOR = contextvars.ContextVar("in_posterior", default=False)


class Kriging(StateGP):
    """Kriging, or Gaussian process regression, with a trend fitted by generalized least squares.

    The default is ordinary Kriging with a Matérn 5/2 kernel and one range (length scale) for each
    input, estimated by maximum likelihood. `fit` estimates the parameters, `predict` gives means
    and standard deviations, and `summary` reports on the fit.

    It is a GPyTorch `ExactGP` and a BoTorch model, scales its data itself, computes in float64,
    and takes up to 10,000 distinct points. Leading axes of the data are independent runs. Runs
    with different numbers of rows come as lists, with an array or a table for each.

    Args:
        train_X: the points `(..., n, d)`, or a DataFrame. Repeated rows count as replications.
        train_Y: the values `(..., n)`, or `(..., n, m)` for m outputs, each with its own model.
        train_Yvar: the known variance of each value, or one number for all.
        covar_module: BoTorch's name for a GPyTorch `kernel`.
        outcome_transform: a BoTorch transform of the values; the model needs none.
        input_transform: a BoTorch transform of the points, without parameters to fit.
        mean_module: a GPyTorch mean of the points, in place of the trend. It is fitted too.
        kernel: "exponential", "matern32", "matern52", "gaussian", "power-exponential", "auto"
            for the likeliest of the first four, or a GPyTorch kernel of the unit cube.
        trend: "constant" for ordinary Kriging; "linear", "interactions" or "quadratic" for
            universal Kriging.
        criterion: what the fit maximizes: "ml", "reml" or "leave-one-out".
        penalty: `SCAD`, `L1` or `L2`, for a penalized likelihood.
        noise: "fit" for one noise variance, "varying" for heteroscedastic noise, "nugget" for a
            nugget effect, which interpolates. None: no noise, unless replications disagree.
        form: "radial", or a "product" of one correlation for each input.
        isotropic: one range for all inputs, which must then share a unit.
        guard: whether a weak prior keeps the parameters from extremes, such as a flat fit.
        mean: the known mean, for simple Kriging; None estimates the trend.
        variance: the known process variance σ²; None estimates it.
        ranges: the known ranges, in the units of the inputs. None, also for a single input,
            leaves a range to the fit.
        exponents: likewise, those of the power-exponential kernel.
        categorical: the columns, by position or name, whose values have no order.
        when: conditional columns, as in `{"slack": {"rule": "edd"}}`. Where one is inactive, its
            cells may be empty, and the kernel ignores them.
        fidelity: the column, by position or name, that holds each row's level of fidelity, for
            co-Kriging. Its defaults are a kernel of fitted smoothness, and "reml".
        gradients: the derivatives of the values, `(..., n, d)` or `(..., n, m, d)`, with NaN where
            unknown. If the values have noise, that of the derivatives is fitted too. Points and
            known derivatives together may number 6,000.
        seeds: each row's seed, under common random numbers. Each seed's effect is estimated and
            subtracted from the values.
        device: where the model lives; by default where `train_X` does.

    Example:
        >>> X = np.linspace(0, 3, 8)[:, None]
        >>> model = ko.Kriging(X, np.sin(X[:, 0])).fit()
        >>> mean, sd = model.predict([[1.0]])
        >>> print(f"{mean[0]:.2f}", sd[0] < 0.05)
        0.84 True
    """

    def __init__(
        self,
        train_X: Any,
        train_Y: Any,
        train_Yvar: Any = None,
        covar_module: Any = None,
        outcome_transform: Any = None,
        input_transform: Any = None,
        mean_module: Any = None,
        *,
        kernel: Any = DEFAULT_KERNEL,
        trend: str = "constant",
        criterion: str = DEFAULT_CRITERION,
        penalty: RangePenalty | None = None,
        noise: str | None = None,
        form: str | None = None,
        isotropic: bool = False,
        guard: bool = True,
        mean: float | None = None,
        variance: float | None = None,
        ranges: Any = None,
        exponents: Any = None,
        categorical: Sequence[int | str] = (),
        when: Any = None,
        fidelity: int | str | None = None,
        gradients: Any = None,
        seeds: Any = None,
        device: Device = None,
    ) -> None:
        structure = KrigingOptions(
            kernel=kernel_for(kernel, fidelity) if covar_module is None else covar_module,
            trend=trend,
            criterion=criterion_for(criterion, fidelity),
            guard=guard,
            penalty=penalty,
            form=form,
            isotropic=isotropic,
            mean=mean,
            variance=variance,
            ranges=ranges,
            exponents=exponents,
        )
        check_noise(noise, ["fit", "varying", "nugget"], known=train_Yvar is not None)
        if gradients is not None:
            uneven = None if noise == "fit" else noise
            refuse_with_gradients(noise=uneven, when=when or None, fidelity=fidelity)
            refuse_with_gradients(
                input_transform=input_transform, outcome_transform=outcome_transform
            )
            structure = replace(structure, kernel="blend") if kernel == "auto" else structure
        points = all_points(train_X)
        columns, level = read_columns(points, categorical, when, fidelity)
        input_transform = ignoring_inactive(columns.conditions, input_transform)
        given = Given(train_X, train_Y, train_Yvar, gradients, seeds)
        data = read_data(given, columns, None if device is None else check_device(device), noise)
        data = with_transforms(data, input_transform, outcome_transform)
        structure = with_fidelity(structure, level, data)
        super().__init__(structure, training.starting(structure, data, list(columns.categories)))
        first = train_X if points is train_X else train_X[0]
        self._columns, self._gives_tensors = columns, isinstance(first, Tensor)
        self._single_precision = self._gives_tensors and first.dtype == torch.float32
        if data.outputs > 1:
            self._titles = list(getattr(train_Y, "columns", ()))
        if input_transform is not None:
            self.input_transform = input_transform
        if outcome_transform is not None:
            self.outcome_transform = outcome_transform
        if mean_module is not None:
            self.__setattr__("mean_module", mean_module)

    @classmethod
    def around(
        cls, process: Prior, solution: Posterior, structure: KrigingOptions | None = None
    ) -> Self:
        """Wrap a prior and its posterior, without a fit. `structure` holds the prior's options."""
        model = cls.__new__(cls)
        StateGP.__init__(model, structure or KrigingOptions(), ModelState.of(process, solution))
        categories = {at: values.tolist() for at, values in process.features.categories.items()}
        model._columns = Columns(process.features.dimension, categories=categories)
        model._gives_tensors = True
        return model.eval()

    def adopt(self, solution: Posterior) -> None:
        """Take the data and the parameters of another posterior of the same prior."""
        self._hold(ModelState.of(self._state.prior, solution))

    @property
    def process(self) -> Prior:
        """The prior: kernel, trend and kind of noise, without data or parameter values."""
        return self._state.prior

    @property
    def solution(self) -> Posterior:
        """The posterior: the Kriging equations, solved at the present parameters."""
        with torch.no_grad():
            return self._ready().posterior

    @property
    def estimates(self) -> Estimates:
        """The ranges, the trend, the variances, and whether the fit is flat or needed jitter."""
        with torch.no_grad():
            return self._estimates_at(self._ready())

    def fit(self) -> Self:
        """Estimate the parameters. A flat fit and added jitter each raise a `RuntimeWarning`."""
        self._fit_quietly()
        with torch.no_grad():
            training.warn_of_trouble(self.current_state(), stacklevel=2)
        return self

    def _fit_quietly(self) -> Self:
        fitting.fit(self, list(self._columns.categories))
        return self.eval()

    def custom_fit(
        self, mll: MarginalLogLikelihood, closure: Any = None, closure_kwargs: Any = None, **_: Any
    ) -> Any:
        """Run `fit` with the criterion and the penalty of `mll`. `fit_gpytorch_mll` calls this.

        For a loss with a `forward` of its own, or a `closure`, L-BFGS-B goes on from that fit.
        """
        if isinstance(mll, LeaveOneOutPseudoLikelihood):
            self.structure = replace(self.structure, criterion="leave-one-out")
        self.structure = getattr(mll, "structure", self.structure)
        before = self.raw_parameters
        self.fit()
        # A closure may hold on to the parameter that the model had when it was made.
        before.data, self._parameters["raw_parameters"] = self.raw_parameters.data, before
        if closure is not None:
            fitting.go_on(self, partial(closure, **closure_kwargs or {}))
        else:
            fitting.go_on_with_loss(self, mll)
        return mll.eval()

    def predict(self, points: Any, observation_noise: bool = False) -> tuple[Any, Any]:
        """The mean and the standard deviation at `points` `(..., k, d)`, each `(..., k)`.

        They are those of the latent function, or with `observation_noise` of one replication.
        With m outputs they are `(..., k, m)`. Tensors give tensors, and anything else NumPy arrays.
        If autograd follows the points or the training data, it follows the results too, and then
        also to the model's parameters.
        """
        numbers = self._read(points)
        with self._following(numbers):
            state, count = self._ready(), numbers.shape[-2]
            runs = state.data.for_each_output(numbers).shape[:-2]
            batch = torch.broadcast_shapes(runs, self._aug_batch_shape)
            width = max(state.observed.counts.shape[-1], _OWN_PRIOR_WIDTH * self._has_own_prior)
            both = numbers.new_empty(2, *batch, count)
            for part in chunks(count, batch.numel() * width, numbers.device):
                both[..., part] = self._marginals(state, numbers[..., part, :], observation_noise)
        mean, deviation = _like(state.data.as_shown(both), isinstance(points, Tensor))
        return mean, deviation

    def moments(self, points: Tensor) -> Moments:
        """The latent mean and deviation at `points` `(..., m, d)`, with closed-form gradients."""
        if self._num_outputs > 1:
            raise ValueError(f"moments is for one output, not {self._num_outputs}. Use predict.")
        with self._following(points):
            state = self._ready()
            if not (self._modules or self._has_own_prior or self._has_own_posterior):
                return state.moments(points)
            mean, deviation = self._marginals(state, points)

        def vjp(*slopes: Tensor) -> Tensor:
            return weighted_gradient(
                lambda at: self._marginals(self.current_state(), at), torch.stack(slopes), points
            )

        return Moments(mean, deviation, vjp)

    def leave_one_out(
        self, observation_noise: bool = False, *, refit_trend: bool = True
    ) -> tuple[Any, Any]:
        """The cross-validated mean and deviation of each row, with all rows at its point left out.

        The parameters stay. With `refit_trend=False` the trend does too, as in DiceKriging.
        """
        with self._following():
            mean, variance = self._ready().left_out(observation_noise, refit_trend)
            both = self._in_users_units(mean, variance, self._state.data.points)
        mean, deviation = _like(self._state.data.as_shown(both), self._gives_tensors)
        return mean, deviation

    def sample_paths(self, points: Any, count: int = 1, *, seed: int = 0) -> Any:
        """`count` draws of the latent function at up to 10,000 `points`, `(count, ..., m)`."""
        numbers = self._read(points)
        check_count("The number of points", numbers.shape[-2], 1, training.MOST_SITES)
        count, seed = check_count("count", count), check_count("seed", seed, 0)
        with self._following(numbers):
            state = self._ready()
            if self._has_own_posterior:
                mean, covariance = self._sampled()[0](numbers)
                paths = joint_draws(
                    mean, covariance, covariance.amax((-2, -1))[..., None], count, seed
                )
            else:
                paths = state.sample(self._transformed(numbers), count, seed)
                if transform := getattr(self, "outcome_transform", None):
                    columns = transform.untransform(state.data.as_columns(paths), X=numbers)[0]
                    paths = state.data.from_columns(columns)
        return _like(state.data.as_shown(paths), isinstance(points, Tensor))

    def conditioned_on(
        self, points: Any, values: Any, variances: Any = None, *, gradients: Any = None
    ) -> Self:
        """A model that has these observations too, and the same parameters; `fit` renews those.

        `variances` are for a model with a `train_Yvar`, whose mean is their default, and
        `gradients` for one that was given some.
        """
        numbers, data = self._read(points), self._ready().data
        if not data.known and variances is not None:
            raise ValueError("variances must be left out, as the model has no train_Yvar.")
        if data.gradients is None and gradients is not None:
            raise ValueError("gradients must be left out, as the model was built without any.")
        given = Given(numbers, values, variances, gradients)
        names = "points", "values", "variances"
        new = read_data(given, self._columns, numbers.device, None, names, data.outputs)
        rows = transformed_outcomes(new, getattr(self, "outcome_transform", None)).rows
        model = self.get_fantasy_model(rows.points, rows.means, rows.noise if new.known else None)
        if new.gradients is not None:
            model._hold(model._state.with_last_gradients(new.gradients))
        training.check_size(model._state.data)
        return model

    def summary(self) -> Summary:
        """The estimates and the leave-one-out diagnostics, as text."""
        with torch.no_grad():
            state = self._ready()
            return summary_of(
                state,
                self._estimates_at(state),
                self.structure,
                self._columns.titles,
                self._output_titles,
            )

    def extra_repr(self) -> str:
        (*runs, size, dimension), outputs = self._state.data.points.shape, self._num_outputs
        several = f", {outputs} outputs" * (outputs > 1) + (f", runs {runs}" if runs else "")
        return f"{size} values, {dimension} inputs{several}"

    def __getstate__(self) -> Pickled:
        self._follow_parameters()
        module = dict(super().__getstate__())
        plain = {
            "options": fields_of(module.pop("structure")),
            "columns": fields_of(module.pop("_columns")),
            "gives_tensors": module.pop("_gives_tensors"),
            "state": save_state(module.pop("_state")),
        }
        return pack(plain | {"module": module})

    def __setstate__(self, state: Pickled | Plain) -> None:
        plain = unpack("Kriging", state)
        super().__setstate__(dict(plain["module"]))
        self.structure, self._state = KrigingOptions(**plain["options"]), load_state(plain["state"])
        self._columns = Columns(**with_categories(plain["columns"]))
        self._gives_tensors = plain["gives_tensors"]
        self._share_kernel()

    def _repr_html_(self) -> str:
        unfitted = Summary(f"{self!r}, not fitted yet")
        return (unfitted if self._unfitted() else self.summary())._repr_html_()

    def _read(self, points: Any) -> Tensor:
        numbers = self._columns.read("points", points, self.process.device)
        try:
            torch.broadcast_shapes(numbers.shape[:-2], self.batch_shape)
        except RuntimeError:
            raise ValueError(
                f"points has the shape {tuple(numbers.shape)}, but the model has the runs "
                f"{tuple(self.batch_shape)}. Give points for each run, or (m, d) for all."
            ) from None
        return numbers

    def _unfitted(self) -> bool:
        self._follow_parameters()
        return self._state.provisional

    def _ready(self) -> ModelState:
        """The state to predict from. A model whose parameters nobody has set is fitted first."""
        if self._state.provisional and self._unfitted():
            self.fit()
        elif self.training:
            self.eval()
        return self.current_state()

    def _estimates_at(self, state: ModelState) -> Estimates:
        usual = self._usual_state() if self._has_own_prior else state
        return estimates_of(usual, state, self.structure, self._columns.titles)

    def _following(self, *points: Tensor) -> AbstractContextManager[Any]:
        """Autograd stays on only if it is following something, so that results are plain."""
        wanted = is_tracked(*points) or self._state.data.is_tracked or is_transformed()
        return torch.set_grad_enabled(wanted and torch.is_grad_enabled())

    @property
    def _has_own_posterior(self) -> bool:
        return not _IN_POSTERIOR.get() and overrides(self, "_marginals", "posterior", "__call__")

    def _marginals(self, state: ModelState, points: Tensor, noisy: bool = False) -> Tensor:
        """The mean and the deviation, `(2, ..., m)`."""
        if self._has_own_posterior:
            batch = torch.broadcast_shapes(points.shape[:-2], self.batch_shape)
            singly = points.expand(*batch, -1, -1).movedim(-2, 0).unsqueeze(-2)
            context = contextvars.copy_context()
            context.run(_IN_POSTERIOR.set, True)
            found = context.run(self.posterior, singly, observation_noise=noisy)
            both = torch.stack([found.mean, found.variance.sqrt()])[..., 0, :].movedim(1, -2)
            return state.data.from_columns(both)
        inner = self._transformed(points)
        mean, deviation, _ = state.moments(inner)
        noise = state.noise_at(inner) if noisy else 0.0
        return self._in_users_units(mean, deviation.square() + noise, points)

    def _in_users_units(self, mean: Tensor, variance: Tensor, points: Tensor) -> Tensor:
        if hasattr(self, "outcome_transform"):
            data, covariance = self._state.data, DiagLinearOperator(variance)
            normal: Any = Normal(mean, covariance)
            if data.outputs > 1:
                normal = NormalOfOutputs(mean.mT, BlockDiagLinearOperator(covariance), False, False)
            outer = self.outcome_transform.untransform_posterior(
                GPyTorchPosterior(normal), X=points
            )
            mean, variance = data.from_columns(outer.mean), data.from_columns(outer.variance)
        return torch.stack([mean, variance.sqrt()])


def _like(result: Tensor, tensor: bool) -> Any:
    return result if tensor else result.detach().cpu().numpy()
