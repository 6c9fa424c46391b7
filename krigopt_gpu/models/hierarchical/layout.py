"""The options of reduced and hierarchical Kriging."""

from dataclasses import dataclass
from typing import Any

from krigopt_gpu.checks import check_choice, check_count, check_number
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.models.hierarchical.influence import INFLUENCES

MOST_IN_ONE_MODEL = 5_000


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How sites are divided between a global model and local ones, and how these are blended.

    Attributes:
        models: which models predict: "global" (the reduced model), "local" or "all".
        influence: how a model's weight falls with distance: "center", "point", "range1",
            "range2" or "range3".
        neighbours: how many of the nearest local models contribute at a point; None for all.
        radius: within which a dominant point is the lowest or the highest, as a share of the
            diagonal of the space; None for 1/√n. It grows until `max_global` holds.
        shielding: an angle in degrees. A weaker extremum is kept too if a point within this
            angle of the line to the stronger one separates them. None for no shielding.
        min_global: the global model is topped up to this size; None for 10 per input.
        max_global: the most sites in the global model.
        min_cluster: smaller clusters are dissolved; None for a tenth of the sites, but no more
            than a quarter of `max_cluster` and no fewer than the inputs.
        max_cluster: larger clusters are split.
        extend_global: whether the global model holds all sites.
        extend_local: whether each local model also holds the dominant points.
        share_parameters: whether the local models take the global model's parameters.
    """

    models: str = "local"
    influence: str = "point"
    neighbours: int | None = 4
    radius: float | None = None
    shielding: float | None = None
    min_global: int | None = None
    max_global: int = 500
    min_cluster: int | None = None
    max_cluster: int = 128
    extend_global: bool = False
    extend_local: bool = False
    share_parameters: bool = False

    def __post_init__(self) -> None:
        check_choice("models", self.models, ["all", "global", "local"])
        check_choice("influence", self.influence, INFLUENCES)
        self._keep_count("max_global", 2, MOST_IN_ONE_MODEL)
        self._keep_count("max_cluster", 8, MOST_IN_ONE_MODEL)
        if self.neighbours is not None:
            self._keep_count("neighbours", 1, MOST_IN_ONE_MODEL)
        if self.min_global is not None:
            self._keep_count("min_global", 2, self.max_global)
        if self.min_cluster is not None:
            self._keep_count("min_cluster", 2, self.max_cluster // 2)
        if self.radius is not None:
            check_number("radius", self.radius, 0, 1)
        if self.shielding is not None:
            check_number("shielding", self.shielding, 0, 90, strict=True)

    def least_global(self, dimension: int) -> int:
        """`min_global`, or its default."""
        return self.min_global or min(10 * dimension, self.max_global)

    def least_cluster(self, size: int, dimension: int) -> int:
        """`min_cluster`, or its default for `size` sites."""
        usual = min(size // 10, self.max_cluster // 4)
        return self.min_cluster or min(max(usual, dimension, 4), self.max_cluster // 2)

    def _keep_count(self, name: str, least: int, most: int) -> None:
        object.__setattr__(self, name, check_count(name, getattr(self, name), least, most))


def named_structure(**options: Any) -> KrigingOptions:
    """The options that all models share. The weights need ranges, so the kernel must be named."""
    structure = KrigingOptions(**options)
    if not isinstance(structure.kernel, str):
        raise TypeError(
            f"kernel must be a name such as 'matern52' in hierarchical Kriging, not a "
            f"{type(structure.kernel).__name__}."
        )
    return structure
