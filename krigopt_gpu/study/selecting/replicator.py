"""Calls a user's simulation for the replications that a procedure asks for."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import torch
from tqdm import tqdm

from krigopt_gpu.engine.outputs import read_number
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.selection.procedure import Procedure, Selection
from krigopt_gpu.selection.samples import Draw, Samples
from krigopt_gpu.study.evaluation.calls import Call, Outcome
from krigopt_gpu.study.evaluation.generators import Independent


class Replicator:
    """Runs a procedure on a simulation, and keeps every value.

    Attributes:
        values: each candidate's replications in the user's sign, NaN where one failed.
        calls: how many of them it made itself.
        stop: the exception or the interrupt that ended the selection early, if any.
        where: the position of the candidate and the seed at which that happened.
        failure: the last exception that `catch` turned into a failed replication.
    """

    def __init__(
        self,
        call: Call,
        candidates: list[Any],
        values: list[list[float]],
        seed: int,
        sign: float,
        executor: Any,
    ) -> None:
        self.values, self.calls = values, 0
        self.stop: BaseException | None = None
        self.where = (0, 0)
        self.failure: str | None = None
        self._call = call if executor is None else Independent(call)
        self._candidates, self._sign, self._executor = candidates, sign, executor
        self._streams = Streams.for_runs(seed, device="cpu").at("selection")

    def samples(self, budget: int, common: bool) -> Samples:
        """What is known so far, as a batch of one."""
        width = max(map(len, self.values))
        rows = [row + [math.nan] * (width - len(row)) for row in self.values]
        asked = as_float64([list(map(len, self.values))]).long()
        room = torch.full_like(asked[:, 0], budget)
        return Samples(self._sign * as_float64([rows]), asked, asked >= 0, room, common, 1024)

    def run(self, procedure: Procedure, samples: Samples, keep: int, bar: tqdm) -> Selection:
        """Select to the end. After a `stop` the procedure finds that it has no room left."""
        draws = procedure.select(samples, keep)
        try:
            draw = next(draws)
            while True:
                made = self._make(draw, samples.common, bar)
                places = range(draw.wanted.shape[1])
                if self.stop is not None:
                    draw.wanted.copy_(as_float64([[place in made for place in places]]))
                    samples.room = draw.wanted.sum(1)
                values = as_float64([[made.get(place, math.nan) for place in places]])
                draw = draws.send(self._sign * values)
        except StopIteration as end:
            return end.value

    def _make(self, draw: Draw, common: bool, bar: tqdm) -> dict[int, float]:
        """The values of a draw by their place in it. After a `stop` some are missing."""
        made: dict[int, float] = {}
        if self.stop is not None:
            return made
        positions, replications = draw.candidate[0].tolist(), draw.replication[0].tolist()
        index = draw.replication if common else draw.replication * len(self.values) + draw.candidate
        seeds = self._streams.seeds(index)[0].tolist()
        jobs = [(self._candidates[at], seed) for at, seed in zip(positions, seeds, strict=True)]

        def take(place: int, outcome: Outcome) -> None:
            made[place] = read_value(outcome.returned)
            row = self.values[positions[place]]
            row.extend([math.nan] * (replications[place] - len(row)) + [made[place]])
            self.calls, self.failure = self.calls + 1, outcome.error or self.failure
            bar.update()

        futures: list[Any] = []
        place = 0
        try:
            if self._executor is not None:
                futures.extend(self._executor.submit(self._call, *job) for job in jobs)
            for place, job in enumerate(jobs):
                take(place, futures[place].result() if futures else self._call(*job))
        except (Exception, KeyboardInterrupt) as error:
            self.stop, self.where = error, (positions[place], seeds[place])
            for later, future in enumerate(futures[place + 1 :], place + 1):
                with suppress(Exception):  # the first error is the one to report
                    if future.done():
                        take(later, future.result())
                    future.cancel()
        return made


def seeded_call(simulate: Callable[..., Any], catch: Any) -> Call:
    """The call `simulate(candidate, seed)`, whatever the name of its second parameter."""
    if not callable(simulate):
        raise TypeError(f"simulate must be a function of a candidate and a seed, not {simulate!r}.")
    call = Call.checked(simulate, catch)
    if call.seed_parameter is not None:
        return call
    try:
        with suppress(ValueError):  # some built-in functions have no signature
            inspect.signature(simulate).bind("candidate", 0)
    except TypeError as error:
        raise TypeError(f"simulate must take a candidate and a seed ({error}).") from None
    return replace(
        call, seed_parameter=inspect.Parameter("seed", inspect.Parameter.POSITIONAL_ONLY)
    )


def read_value(returned: Any) -> float:
    """A replication's value, NaN if it failed."""
    value = read_number("A replication", returned)
    return math.nan if value is None else value
