"""The loop by hand: ask for a trial, evaluate it any way you like, and tell the result."""

import numbers
import os
import reprlib
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self, overload

from krigopt_gpu.checks import check_count
from krigopt_gpu.engine.goal_arguments import Limits, Objectives
from krigopt_gpu.engine.noise import Noise
from krigopt_gpu.methods.core.protocol import Method
from krigopt_gpu.numerics.tensors import Device
from krigopt_gpu.released.pickling import Pickled, Plain, pack, unpack
from krigopt_gpu.study.answer.result import Result
from krigopt_gpu.study.given import replace_point
from krigopt_gpu.study.journal.ledger import Proposal
from krigopt_gpu.study.journal.storage import StorageError
from krigopt_gpu.study.opening import new_session, stored_session
from krigopt_gpu.study.pickling import from_plain, to_plain
from krigopt_gpu.study.points import read_actual
from krigopt_gpu.study.session import Session
from krigopt_gpu.study.tables.results import Table, read_results

MOST_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class Trial:
    """One evaluation to make, as `Study.ask` returns it.

    Attributes:
        id: its number in the study. `Study.tell` takes it in place of the trial.
        x: the point: a vector if the space is a list, a dict if it is a dict.
        seed: the seed to give to the simulation.

    Example:
        >>> study = ko.Study({"servers": ko.Integer(1, 8)}, x0={"servers": 3})
        >>> trial = study.ask()
        >>> trial.id, trial.x
        (0, {'servers': 3})
    """

    id: int
    x: Any
    seed: int


class Study:
    """An optimization whose evaluations you make yourself.

    Ask for a trial, evaluate it anywhere, and tell the result. Several may be pending at once.

    Args:
        space: a list (`x` is a vector) or a dict (`x` is a dict) of `(low, high)`, `Real`,
            `Integer` or `Categorical`.
        budget: the most trials. Without it or a tolerance there is no confirmation by fresh
            replications, and the interval is the model's.
        tolerance, confirmation: as for `minimize`. After the confirmation `ask` has no more trials.
        method: a name, or an object from `ko.methods`.
        maximize: whether larger values are better.
        noisy: with None a Kriging method fits the noise, and spends the end of a budget on a
            confirmation if it has found some. Any other method repeats points to find out,
            as every method does with "probe".
        seed: fixes everything that the library draws.
        constraints: functions of `x`, feasible when at most 0, or SciPy's constraint objects.
        objective: the output to optimize, or a formula such as "cost + 2*wait"; by default "value".
            Several, statistics and `LeastSquares` are given as for `minimize`.
        limits: ranges for the means of other outputs, such as `{"fill_rate": (0.95, None)}`.
        x0: a start point, the first trial.
        candidates: a table or a CSV path with the only settings that may be run.
        data: earlier results, a table or a CSV path; not charged to the budget.
        common_random_numbers: let points share seeds, which makes their differences clearer.
        device: where the tensors live.
        storage: an SQLite file that keeps every result. The same call again resumes.

    Attributes:
        space: the variables and their constraints.
        maximize: whether larger values are better.

    Example:
        >>> study = ko.Study([(0, 1)], noisy=False, seed=0)
        >>> for _ in range(15):
        ...     trial = study.ask()
        ...     study.tell(trial, (trial.x[0] - 0.3) ** 2)
        >>> print(f"{study.result().x[0]:.1f}")
        0.3
    """

    def __init__(
        self,
        space: Any,
        *,
        budget: int | None = None,
        tolerance: float | None = None,
        confirmation: int | None = None,
        method: str | Method = "auto",
        maximize: bool = False,
        noisy: Noise = None,
        seed: int | None = None,
        constraints: Any = (),
        objective: Objectives = None,
        limits: Limits | None = None,
        x0: Any = None,
        candidates: Table | None = None,
        data: Table | None = None,
        common_random_numbers: bool = False,
        device: Device = None,
        storage: str | os.PathLike[str] | None = None,
    ) -> None:
        self._session = new_session(
            space,
            budget=budget,
            tolerance=tolerance,
            confirmation=confirmation,
            method=method,
            maximize=maximize,
            noisy=noisy,
            seed=seed,
            constraints=constraints,
            objective=objective,
            limits=limits,
            x0=x0,
            candidates=candidates,
            common_random_numbers=common_random_numbers,
            device=device,
            storage=storage,
        )
        self._session.begin(data, can_wait=True)
        self._set_up()

    @overload
    def ask(self) -> Trial: ...
    @overload
    def ask(self, count: int) -> list[Trial]: ...
    def ask(self, count: int | None = None) -> Trial | list[Trial]:
        """The next trial, or a list of up to `count`. The method takes pending trials into account.

        The list is shorter, or empty, when the budget ends or the method must wait for results.

        Raises:
            RuntimeError: one trial was asked for, and there is none.
        """
        wanted = 1 if count is None else check_count("count", count, 1, MOST_AT_ONCE)
        session = self._opened()
        points = session.take(wanted) or session.take_abandoned(wanted)
        self._asked_at |= dict.fromkeys((point.id for point in points), time.perf_counter())
        trials = [self._trial(point) for point in points]
        if count is not None:
            return trials
        if not trials:
            raise RuntimeError(f"There is no trial to give. {self._why_no_trial()}")
        return trials[0]

    def tell(self, trial: Trial | int, value: Any, *, x: Any = None) -> None:
        """Take the result of a trial.

        Args:
            trial: a pending trial, or its id.
            value: a number, or a mapping of outputs. None, NaN and infinities count as a failure.
            x: the settings that were run, if they are not those proposed. A dict needs to name
                only the variables that differ.

        Example:
            >>> study = ko.Study({"grams": (0, 10)}, seed=0)
            >>> study.tell(study.ask(), 7.1, x={"grams": 2.5})
            >>> study.result().x
            {'grams': 2.5}
        """
        session, point = self._opened(), self._pending(trial)
        if x is None:
            self._warn_of_edits(point, trial)
        actual = point.x if x is None else read_actual(self.space, point.x, x)
        outputs, asked_at = session.read(value, actual), self._asked_at.pop(point.id, None)
        seconds = asked_at and time.perf_counter() - asked_at
        id = replace_point(session.ledger, self.space, point.id, actual)
        session.finish(id, outputs, seconds, None)
        self._handed.pop(point.id, None)
        session.commit()

    def withdraw(self, trial: Trial | int) -> None:
        """Take back a trial that will never be run. It is no failure, and costs no budget.

        Args:
            trial: a pending trial, or its id.

        Example:
            >>> study = ko.Study([(0, 1)], budget=1, seed=0)
            >>> study.withdraw(study.ask())
            >>> study.pending, study.ask().id
            ([], 1)
        """
        self._opened().withdraw(self._pending(trial).id)

    def add(self, table: Table) -> None:
        """Take earlier results, free of charge: a file's path, a DataFrame, or what makes one."""
        earlier = read_results(table, self.space, self._session.goal)
        self._opened().add(earlier)

    @property
    def pending(self) -> list[Trial]:
        """The trials under way: those asked for, also by an earlier process, and a table's."""
        return [self._trial(point) for point in self._session.ledger.pending.values()]

    def result(self) -> Result:
        """The best point so far, with the history."""
        result = self._session.result()
        with suppress(StorageError):  # when the file fails, this is the way to the results
            self._session.keep(result)
        return result

    def close(self) -> None:
        """Let another writer have the storage. All results are in it already."""
        self._session.close()

    def __repr__(self) -> str:
        ledger = self._session.ledger
        return (
            f"<Study: {self._session.goal} over "
            f"{', '.join(self.space.variables)}; {len(ledger.evaluations)} results, "
            f"{len(ledger.pending)} pending>"
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getstate__(self) -> Pickled:
        ours = ("_session", "space", "maximize", "_asked_at", "_handed")
        attributes = {name: each for name, each in vars(self).items() if name not in ours}
        return pack(to_plain(self._session) | {"attributes": attributes})

    def __setstate__(self, state: Pickled | Plain) -> None:
        plain = unpack("Study", state)
        vars(self).update(plain["attributes"], _session=from_plain(plain))
        self._set_up()

    def _set_up(self) -> None:
        self.space, self.maximize = self._session.space, self._session.goal.maximize
        self._asked_at: dict[int, float] = {}
        self._handed: dict[int, Trial] = {}

    def _opened(self) -> Session:
        self._session.open()
        return self._session

    def _trial(self, point: Proposal) -> Trial:
        trial = Trial(point.id, self.space.to_user(point.x), point.seed or 0)
        if point.id not in self._handed or not self._is_edited(self._handed[point.id], point):
            self._handed[point.id] = trial
        return trial

    def _pending(self, trial: Trial | int) -> Proposal:
        if not isinstance(trial, Trial | numbers.Real):
            raise TypeError(
                f"trial must be one Trial from ask(), or its id, not {reprlib.repr(trial)}. "
                "Use add() for results at points of your own."
            )
        id = trial.id if isinstance(trial, Trial) else check_count("trial", trial, 0)
        point = self._session.ledger.pending.get(id)
        if point is None or (isinstance(trial, Trial) and trial.seed != (point.seed or 0)):
            raise ValueError(
                f"Trial {id} is not pending: it was told or withdrawn already, or is not of this "
                "study. Use add() for results at points of your own."
            )
        return point

    def _is_edited(self, trial: Trial, point: Proposal) -> bool:
        with suppress(ValueError):
            return read_actual(self.space, point.x, trial.x) != point.x
        return True

    def _warn_of_edits(self, point: Proposal, trial: Trial | int) -> None:
        """An edit is not simply adopted, because an objective may use its `x` as scratch space."""
        handed = self._handed.get(point.id)
        for each in [trial] if trial is handed else [trial, handed]:
            if isinstance(each, Trial) and self._is_edited(each, point):
                warnings.warn(
                    f"The x of trial {point.id} was changed to {each.x}, but its result is "
                    f"recorded at the proposed {self.space.to_user(point.x)}. To record the "
                    "settings that were run, call tell(trial, value, x=trial.x).",
                    stacklevel=3,
                )
                return

    def _why_no_trial(self) -> str:
        session = self._session
        if not session.room():
            return f"The budget of {session.budget} evaluations is spent."
        if session.ledger.pending:
            return (
                f"The method needs the results of trials {list(session.ledger.pending)} first. "
                "Tell them, with None for any that is lost."
            )
        return session.ledger.ending or "The search has ended."


def load(storage: str | os.PathLike[str]) -> Study:
    """The study in a file, as it stands. Another process may be writing to it.

    It needs no objective and fits no model. The first `ask`, `tell` or `add` makes it the writer.

    Args:
        storage: the file that `minimize`, `maximize` or `Study` was given as `storage`.

    Raises:
        FileNotFoundError: the file is missing or empty.

    Example:
        >>> _ = ko.minimize(sum, [(0, 1)] * 2, budget=5, method="random", storage="study.db")
        >>> ko.load("study.db").result().nfev
        5
    """
    study = Study.__new__(Study)
    study._session = stored_session(storage)
    study._set_up()
    return study
