"""Hierarchical Kriging of the user's data."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, Self

import pandas as pd
import torch
from torch import Tensor

from krigopt_gpu.checks import check_count, nearest
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.options import KrigingOptions, NoiseKind
from krigopt_gpu.gp.penalties import RangePenalty
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.models.hierarchical.blended import BlendedModel
from krigopt_gpu.models.hierarchical.clusters import Clusters, cluster
from krigopt_gpu.models.hierarchical.fitting import below, fit_hierarchy, global_sites
from krigopt_gpu.models.hierarchical.layout import MOST_IN_ONE_MODEL, Layout, named_structure
from krigopt_gpu.models.hierarchical.mixture import Mixture
from krigopt_gpu.models.hierarchical.underlay import Underlaid, Underlay, default_count
from krigopt_gpu.models.kriging.data import Data, check_noise, scaled_features
from krigopt_gpu.models.reading import Columns, read_rows
from krigopt_gpu.numerics.tensors import Device, check_device
from krigopt_gpu.released.pickling import Pickled, Plain, fields_of, pack, unpack, with_categories

_MOST_SITES = 2_000_000
# The size of a prediction's largest temporaries, whatever the number of points.
_NUMBERS_AT_ONCE = 2**23


class HierarchicalKriging(BlendedModel):
    """Kriging for large data: many small local models, and a global one of the extrema.

    The points are divided into clusters, each with its own Kriging model. A prediction is a
    weighted mean of the nearest models' predictions, so no n × n matrix is needed. For more than
    2,000 points, an inducing-point model of all gives the broad shape, and they fit what it leaves.

    It is a BoTorch model, scales its data itself, and takes up to 2,000,000 distinct points.

    Args:
        train_X: the points `(n, d)`, or a DataFrame. Repeated rows count as replications.
        train_Y: the values `(n,)` or `(n, 1)`.
        train_Yvar: the known variance of each value, or one number for all.
        noise: "fit" to estimate it in each model. None: no noise, unless repeats disagree.
        kernel: the name of the kernel of all models, as for `Kriging`.
        trend: "constant", "linear", "interactions" or "quadratic", in each model.
        criterion: what each fit maximizes: "ml", "reml" or "leave-one-out".
        penalty: `SCAD`, `L1` or `L2`, for a penalized likelihood.
        form: "radial", or a "product" of one correlation for each input.
        isotropic: one range for all inputs, which must then share a unit.
        categorical: the columns, by position or name, whose values have no order.
        inducing: the number of inducing points, or 0 for none. By default 200 for each input, but
            at most 1,500 and a third of the points.
        device: where the model lives; by default where `train_X` does.
        layout: how the points are divided and the models blended. `max_cluster` (128) and
            `max_global` (500) limit the models' sizes, `models` says whether the "local" ones, the
            "global" one or "all" predict, and `neighbours` (4) how many local ones contribute.
            docs/large-data.md lists the rest.

    Example:
        >>> X = np.random.default_rng(0).random((300, 2))
        >>> model = ko.HierarchicalKriging(X, np.sin(3 * X[:, 0]) + X[:, 1]).fit()
        >>> mean, sd = model.predict([[0.5, 0.5]])
        >>> print(f"{mean[0]:.1f}")
        1.5
    """

    def __init__(
        self,
        train_X: Any,
        train_Y: Any,
        train_Yvar: Any = None,
        *,
        noise: str | None = None,
        kernel: str = "matern52",
        trend: str = "constant",
        criterion: str = "ml",
        penalty: RangePenalty | None = None,
        form: str | None = None,
        isotropic: bool = False,
        categorical: Sequence[int | str] = (),
        inducing: int | None = None,
        device: Device = None,
        **layout: Any,
    ) -> None:
        super().__init__()
        self.structure = named_structure(
            kernel=kernel,
            trend=trend,
            criterion=criterion,
            penalty=penalty,
            form=form,
            isotropic=isotropic,
        )
        self.layout = _layout(layout)
        self._columns = Columns.of(train_X, categorical)
        points = self._columns.read("train_X", train_X, check_device(device) if device else None)
        self._sites, self._noise = _sites(points, train_Y, train_Yvar, noise)
        self._fitted: list[Tensor] = []
        self._underlay: list[Tensor] = []
        self._allow_for_trend()
        self._inducing = self._checked_inducing(inducing)

    @property
    def mixture(self) -> Mixture:
        """The fitted models. They are fitted when first needed."""
        if not self._fitted:
            self.fit()
        if self._mixture is None:
            self._mixture = self._solved_again()
        return self._mixture

    @property
    def batch_shape(self) -> torch.Size:
        """Empty: this is one model."""
        return torch.Size()

    @property
    def train_inputs(self) -> tuple[Tensor]:
        """The distinct points, `(n, d)`, where BoTorch looks for them."""
        return (self._sites.points,)

    def fit(self) -> Self:
        """Divide the points into clusters, and estimate the parameters of all models."""
        with torch.no_grad():
            best = self._fitted_over([])
            if self._inducing:
                underlay = Underlay.fit(self.structure, self._prior(), self._sites, self._inducing)
                # A function too fine for the inducing points is better off without them.
                best = min(best, self._fitted_over(underlay), key=lambda each: float(each[0].error))
        self._mixture, self._fitted, self._underlay = best
        return self.eval()

    def predict(self, points: Any, observation_noise: bool = False) -> tuple[Any, Any]:
        """The mean and the standard deviation at `points` `(..., m, d)`, each `(..., m)`.

        They are those of the latent function, or with `observation_noise` of one replication.
        Tensors give tensors, which autograd can follow; anything else gives NumPy arrays.
        """
        numbers = self._columns.read("points", points, self._sites.points.device)
        rows, mixture = numbers.flatten(0, -2), self.mixture
        both, size = rows.new_empty(2, len(rows)), max(1, _NUMBERS_AT_ONCE // mixture.footprint)
        for start in range(0, len(rows), size):
            mean, deviation = self._tracked_moments(rows[start : start + size])
            if observation_noise:
                deviation = (deviation.square() + mixture.noise).sqrt()
            both[:, start : start + size] = torch.stack([mean, deviation])
        both = both.view(2, *numbers.shape[:-1])
        mean, deviation = both if isinstance(points, Tensor) else both.cpu().numpy()
        return mean, deviation

    def membership(self) -> pd.DataFrame:
        """A row for each distinct point, in the order of their first rows in the data.

        `extremum` is "minimum" or "maximum" for a dominant point, `global` tells whether the point
        is in the global model, and `centre` is the row of its cluster's centre, or -1.
        """
        if not self._fitted:
            self.fit()
        kind, is_global, centre = (each.cpu().numpy() for each in self._fitted[:3])
        return pd.DataFrame(
            {
                "extremum": pd.Series(kind).map({-1: "minimum", 0: "", 1: "maximum"}),
                "global": is_global | self.layout.extend_global,
                "centre": centre,
            }
        )

    def extra_repr(self) -> str:
        size, dimension = self._sites.points.shape
        text = f"{size:,} points, {dimension} inputs"
        if self._fitted:
            text += f", {int(Clusters(*self._fitted[:3]).number):,} local models"
        if self._underlay:
            text += f", {self._inducing:,} inducing points"
        return text

    def __getstate__(self) -> Pickled:
        """A copy keeps the clusters and the parameters, and factorizes again when it predicts."""
        module = dict(super().__getstate__())
        del module["_mixture"]
        plain = {
            "options": fields_of(module.pop("structure")),
            "layout": fields_of(module.pop("layout")),
            "columns": fields_of(module.pop("_columns")),
            "sites": fields_of(module.pop("_sites")),
            "noise": module.pop("_noise"),
            "fitted": module.pop("_fitted"),
            "inducing": module.pop("_inducing"),
            "underlay": module.pop("_underlay"),
        }
        return pack(plain | {"module": module})

    def __setstate__(self, state: Pickled | Plain) -> None:
        plain = unpack("HierarchicalKriging", state)
        super().__setstate__(dict(plain["module"]))
        self.structure, self.layout = KrigingOptions(**plain["options"]), Layout(**plain["layout"])
        self._columns = Columns(**with_categories(plain["columns"]))
        self._sites = Sites(**plain["sites"])
        self._noise, self._fitted, self._mixture = plain["noise"], plain["fitted"], None
        self._inducing, self._underlay = plain.get("inducing", 0), plain.get("underlay", [])

    def _apply(self, move: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Move to another device, for `to` and `cuda`. The numbers stay float64."""
        device = move(self._sites.means[:0]).device
        if device != self._sites.means.device:
            self._sites = Sites(*(each.to(device) for each in vars(self._sites).values()))
            self._fitted, self._mixture = [each.to(device) for each in self._fitted], None
            self._underlay = [each.to(device) for each in self._underlay]
        return self

    def _prior(self) -> Prior:
        features = scaled_features(self._sites, self.structure, list(self._columns.categories))
        return self.structure.prior(features, self._noise, self._sites.points.device)

    def _beneath(self, fitted: list[Tensor]) -> tuple[Prior, Sites, Callable[..., Mixture]]:
        """The hierarchy's prior and sites over a `fitted` underlay or none, and how to blend it."""
        prior, sites, layout = self._prior(), self._sites, self.layout
        if not fitted:
            features = prior.features(sites.points)
            return prior, sites, partial(Mixture, features=features, layout=layout)
        under = Underlay(self.structure, prior, sites, fitted)
        return under.local, under.residuals, partial(Underlaid, layout=layout, underlay=under)

    def _fitted_over(self, underlay: list[Tensor]) -> tuple[Mixture, list[Tensor], list[Tensor]]:
        (prior, sites, blend), values = self._beneath(underlay), self._sites.means
        clusters = cluster(prior.features(sites.points), values, sites.counts > 0, self.layout)
        hierarchy = fit_hierarchy(prior, sites, clusters, self.layout)
        fitted = [*clusters, hierarchy.top.parameters, hierarchy.parameters]
        return blend(hierarchy), fitted, underlay

    def _solved_again(self) -> Mixture:
        *places, top_parameters, parameters = self._fitted
        (prior, sites, blend), clusters = self._beneath(self._underlay), Clusters(*places)
        prepared = prior.prepare(global_sites(sites, clusters, self.layout))
        top = prior.solve(prepared, top_parameters)
        return blend(below(top, prior, sites, clusters, self.layout, parameters, steps=0))

    def _checked_inducing(self, inducing: int | None) -> int:
        (size, dimension), terms = self._sites.points.shape, self._prior().trend.terms
        if inducing is None:
            inducing = default_count(size, dimension, self.layout)
            return inducing * (inducing > 2 * terms)
        if check_count("inducing", inducing, 0) == 0:
            return 0
        if not terms < inducing <= (most := min(MOST_IN_ONE_MODEL, size // 2)):
            raise ValueError(
                f"inducing must be 0, or from {terms + 1} to {most:,} for {size:,} distinct "
                f"points, not {inducing:,}. Leave it out for the default."
            )
        return int(inducing)

    def _allow_for_trend(self) -> None:
        """Every model needs more sites than its trend has terms."""
        (size, dimension), layout = self._sites.points.shape, self.layout
        needed = self._prior().trend.terms + 1
        limits = {
            "The number of distinct points in train_X": (size, needed),
            "max_global": (layout.max_global, needed),
            "max_cluster": (layout.max_cluster, 2 * needed),
        }
        for name, (value, least) in limits.items():
            if value < least:
                raise ValueError(
                    f"{name} must be at least {least} for trend={self.structure.trend!r}, "
                    f"not {value}."
                )
        self.layout = replace(
            layout,
            min_global=max(layout.least_global(dimension), needed),
            min_cluster=max(layout.least_cluster(size, dimension), needed),
        )


def _layout(options: dict[str, Any]) -> Layout:
    names = [each.name for each in fields(Layout)]
    for name in options.keys() - names:
        raise TypeError(f"HierarchicalKriging has no option {name!r}.{nearest(name, names)}")
    return Layout(**options)


def _sites(
    points: Tensor, values: Any, variances: Any, noise: str | None
) -> tuple[Sites, NoiseKind]:
    if points.dim() != 2:
        raise ValueError(
            f"train_X must have the shape (n, d), not {tuple(points.shape)}. Build one "
            "HierarchicalKriging for each data set."
        )
    known = variances is not None
    check_noise(noise, ["fit"], known)
    data = Data(
        read_rows(points, values, variances, ("train_Y", "train_Yvar")).detach(), noise, known
    )
    if len(data.sites.means) > _MOST_SITES:
        raise ValueError(
            f"train_X has {len(data.sites.means):,} distinct points; the limit is "
            f"{_MOST_SITES:,}. Fit a sample of them."
        )
    return data.sites, data.noise_kind
