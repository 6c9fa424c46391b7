"""The answer of a study as plain numbers, which a reader can show without a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from krigopt_gpu.intervals import Estimate
from krigopt_gpu.released.old_paths import former_names
from krigopt_gpu.released.pickling import Plain, fields_of


class TradeOff(NamedTuple):
    """A point of a Pareto front: its numbers `x`, and the goal's `outputs` there."""

    x: list[float]
    outputs: dict[str, Estimate]


class Gain(NamedTuple):
    """The `estimate` of a gain, the pairs `needed` to show it, and the outputs `at_start`."""

    estimate: Estimate
    needed: float
    at_start: dict[str, Estimate]


@dataclass(frozen=True)
class Verdict:
    """The answer's numbers `x` (None if there is none), its value, and a remark on it.

    Attributes:
        outputs: each output's estimate at `x`; None in a verdict that release 0.1.0 stored.
        front: the trade-offs, if there are several objectives.
        unmeasured: the limits that the results at `x` do not settle, whatever a model expects.
        cv_error, share: those of `Result`, after an exploration.
    """

    x: list[float] | None
    estimate: Estimate
    success: bool
    remark: str
    noisy: bool
    outputs: dict[str, Estimate] | None = None
    gain: Estimate | None = None
    headroom: float | None = None
    front: list[TradeOff] | None = None
    unmeasured: Sequence[str] = ()
    cv_error: float | None = None
    share: Estimate | None = None

    def to_plain(self) -> Plain:
        """The fields as plain data, for a study file or a pickle."""
        return fields_of(self) | _with_estimates(tuple, tuple, fields_of(self))

    @classmethod
    def from_plain(cls, plain: Plain) -> Self:
        """The verdict that `to_plain` described, in this release or an earlier one."""
        return cls(**plain | _with_estimates(Estimate._make, TradeOff._make, plain))


def _with_estimates(
    convert: Callable[[Any], Any], pair: Callable[[Any], Any], fields: Plain
) -> Plain:
    def by_name(outputs: Plain) -> Plain:
        return {name: convert(each) for name, each in outputs.items()}

    outputs, gain, front, share = map(fields.get, ("outputs", "gain", "front", "share"))
    return {
        "estimate": convert(fields["estimate"]),
        "outputs": outputs and by_name(outputs),
        "gain": gain and convert(gain),
        "share": share and convert(share),
        "front": front and [pair((x, by_name(there))) for x, there in front],
        "unmeasured": tuple(fields.get("unmeasured", ())),
    }


__getattr__ = former_names(__name__)
