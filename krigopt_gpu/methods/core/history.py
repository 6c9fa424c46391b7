"""Every evaluation of a batch of runs, in the unit cube."""

import math
from collections.abc import Callable
from enum import IntEnum

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import first_equals
from krigopt_gpu.numerics.hashing import KeyTable, earlier_equals, row_keys
from krigopt_gpu.numerics.tensors import take, totals

# Up to this length, one point is compared with all others in less time than it is hashed.
_SHORT = 512


class Status(IntEnum):
    """What a slot holds."""

    EMPTY = 0
    PENDING = 1
    DONE = 2
    FAILED = 3
    WITHDRAWN = 4
    INCOMPLETE = 5


class History:
    """The evaluations of each run, in the order they were asked for.

    An evaluation's *slot* is its number within its run; -1 stands for none. A *site* is a
    distinct point, known by the slot of its first evaluation. Runs that have made fewer
    evaluations than the longest end in empty slots. The first output is the objective.

    To read a tensor is to wait for its device. So what the control flow needs to know of all runs
    together is kept in plain numbers, which `append` and `record` each read at once.

    Attributes:
        working: finds the outputs from what was `told`, if they are not just that.
        outstanding: how many evaluations are pending.
        newest: the most slots that a run gained by the latest `append`.
        has_failures, has_variances: whether any result has failed, or came with a variance above 0.
    """

    def __init__(self, runs: int, dimension: int, columns: int, device: torch.device) -> None:
        self.working: Callable[[History], Tensor] | None = None
        self._known: Tensor | None = None
        self._has_gaps = self._has_repeats = self.has_failures = self.has_variances = False
        self.length = self.outstanding = self.newest = self._finished = 0
        self.size = torch.zeros(runs, dtype=torch.int64, device=device)
        self._run = torch.arange(runs, device=device).unsqueeze(1)
        # One slot more than the capacity: the last takes what is written to slot -1.
        self._points = torch.zeros(runs, 1, dimension, dtype=torch.float64, device=device)
        self._values = self._points.new_zeros(runs, 1, columns)
        self._variances = torch.full_like(self._values, math.nan)
        self._status = self.size.new_zeros(runs, 1)
        self._site = self.size.new_zeros(runs, 1)
        self._replication = self.size.new_zeros(runs, 1)
        self._visits = self.size.new_zeros(runs, 1)
        self._seed = self.size.new_zeros(runs, 1)
        self._table: KeyTable | None = None

    @property
    def is_plain(self) -> bool:
        """Whether every slot of every run holds a result, each at a site of its own."""
        full = self._finished == len(self.size) * self.length
        return full and not (self.has_failures or self._has_repeats)

    @property
    def points(self) -> Tensor:
        """`(runs, length, d)`."""
        return self._points[:, : self.length]

    @property
    def values(self) -> Tensor:
        """`(runs, length, outputs)`, NaN unless done."""
        if not self._has_gaps:
            return self.known
        return self.known.where((self.status == Status.DONE).unsqueeze(-1), math.nan)

    @property
    def known(self) -> Tensor:
        """The `values`, and also the outputs that incomplete results have."""
        if self.working is None:
            return self.told
        if self._known is None or self._known.shape[1] != self.length:
            self._known = self.working(self)
        return self._known

    @property
    def told(self) -> Tensor:
        """All columns as they were recorded, `(runs, length, columns)`."""
        return self._values[:, : self.length]

    @property
    def variances(self) -> Tensor:
        """The squared standard errors of `told`, `(runs, length, columns)`; NaN if unknown."""
        return self._variances[:, : self.length]

    @property
    def status(self) -> Tensor:
        """`(runs, length)` of `Status`."""
        return self._status[:, : self.length]

    @property
    def site(self) -> Tensor:
        """The site of each evaluation, `(runs, length)`."""
        return self._site[:, : self.length]

    @property
    def replication(self) -> Tensor:
        """How many evaluations at the same site came before each, `(runs, length)`."""
        return self._replication[:, : self.length]

    @property
    def visits(self) -> Tensor:
        """How often each site was asked for, `(runs, length)`; 0 in slots that are no site."""
        return self._visits[:, : self.length]

    @property
    def seed(self) -> Tensor:
        """Under common random numbers each evaluation's seed, `(runs, length)`; else negative."""
        return self._seed[:, : self.length]

    def append(self, points: Tensor, wanted: Tensor, room: Tensor, repeat: bool) -> Tensor:
        """Enter `points` `(runs, m, d)` as pending, and return their slots `(runs, m)`.

        Only the `wanted` `(runs, m)` count, and of those the first `room` `(runs,)`. Without
        `repeat`, a known point takes no room and gets the slot of its first evaluation.
        """
        self._reserve(self.length + points.shape[1])
        wanted = wanted & (room > 0).unsqueeze(1)
        if self._is_small(points):
            self._table, known = None, self.find(points)
        else:
            table = self._indexed()
            known = table.read(cells := table.cells(row_keys(points), wanted))
        replication = self._visits.gather(1, self._columns(known))
        if points.shape[1] > 1:
            replication = replication + earlier_equals(torch.where(wanted, cells, -1))
        first = replication == 0
        new = wanted if repeat else wanted & first
        taken = new.cumsum(1)
        new = new & (taken <= room.unsqueeze(1))
        slots = (self.size.unsqueeze(1) + taken).mul_(new).sub_(1)
        if self._table is None:
            site = slots.where(first, known)
        else:
            self._table.write(cells, slots, new & first)
            site = self._table.read(cells)

        columns = self._columns(slots)
        _put(self._points, columns, points.expand(len(columns), -1, -1))
        self._status.scatter_(1, columns, Status.PENDING)
        self._site.scatter_(1, columns, site)
        self._replication.scatter_(1, columns, replication)
        self._visits.scatter_add_(1, site.clamp_min(0), new.long())
        self.size = self.size + (added := new.sum(1))
        news = torch.stack([self.size.max(), added.max(), added.sum(), (new > first).sum()])
        self.length, self.newest, entered, repeats = news.tolist()
        self.outstanding += entered
        self._has_repeats |= repeats > 0
        return slots if repeat else site.where(wanted, -1)

    def record(self, slots: Tensor, values: Tensor, variances: Tensor | None = None) -> None:
        """Finish `slots` `(runs, m)` with `values` `(runs, m, columns)`; not finite is failed."""
        # An infinity less itself is NaN, and this takes half the operations of `isfinite`.
        failed, self._known = (values - values).sum(-1, keepdim=True).isnan(), None
        columns, pending = self._columns(slots), self.pending(slots)
        _put(self._values, columns, values.masked_fill(failed, math.nan))
        if variances is not None:
            _put(self._variances, columns, variances.masked_fill(failed, math.nan))
        failed = failed.squeeze(-1)
        self._status.scatter_(1, columns, failed + Status.DONE)  # FAILED is the next number
        news = [pending, failed & (slots >= 0)] + ([] if variances is None else [variances > 0])
        finished, failures, *errors = torch.stack([each.sum() for each in news]).tolist()
        self.outstanding, self._finished = self.outstanding - finished, self._finished + finished
        self.has_failures |= failures > 0
        self.has_variances |= any(errors)

    def add(self, points: Tensor, values: Tensor, variances: Tensor | None = None) -> Tensor:
        """Enter finished evaluations at `points` `(runs, m, d)`, and return their slots."""
        wanted = torch.ones(points.shape[:2], dtype=torch.bool, device=points.device)
        slots = self.append(points, wanted, wanted.sum(1), repeat=True)
        self.record(slots, values, variances)
        return slots

    def skip(self, count: int) -> None:
        """Leave the next `count` slots of the only run empty."""
        self._reserve(self.length + count)
        self.size, self.length = self.size + count, self.length + count

    def fill(self, slots: Tensor, points: Tensor, values: Tensor) -> None:
        """Put incomplete results into `slots` `(runs, m)` that were skipped.

        Their `points` `(runs, m, d)` stay unknown to `find`, so that they can still be evaluated.
        """
        self._points[self._run, slots], self._values[self._run, slots] = points, values
        self._status[self._run, slots] = Status.INCOMPLETE
        self._known, self._has_gaps = None, True
        incomplete = self.status == Status.INCOMPLETE
        firsts = first_equals(self.points.where(incomplete.unsqueeze(-1), -math.inf))
        self.site.copy_(firsts.where(incomplete, self.site))

    def withdraw(self, slot: int) -> None:
        """Take back a pending `slot` of the only run.

        If nothing else was asked for at its point, that is unknown again and its slots are empty.
        Otherwise the other replications keep their numbers, and the first of them names the site.
        """
        status, sites, visits = self.status[0], self.site[0], self.visits[0]
        self.outstanding -= int(status[slot] == Status.PENDING)
        status[slot] = Status.WITHDRAWN
        site = int(sites[slot])
        there = (sites == site) & (status != Status.EMPTY)
        others = (there & (status != Status.WITHDRAWN)).nonzero()[:, 0].tolist()
        count, visits[site] = int(visits[site]), 0
        if others:
            sites.masked_fill_(there, others[0])
            visits[others[0]] = count
        else:
            status.masked_fill_(there, Status.EMPTY)
        self._table = None

    def note_seeds(self, slots: Tensor, seeds: Tensor) -> None:
        """Keep the `seeds` `(runs, m)` of `slots` `(runs, m)`."""
        self._seed[self._run, slots] = seeds

    def pending(self, slots: Tensor) -> Tensor:
        """Whether each of `slots` `(runs, m)` still waits for its result."""
        return (slots >= 0) & (self._status.gather(1, self._columns(slots)) == Status.PENDING)

    def objective(self, slots: Tensor) -> Tensor:
        """The objective in `slots` `(runs, m)`; infinite where there is none."""
        values = self._values[..., 0].gather(1, self._columns(slots))
        return values.nan_to_num_(math.inf).masked_fill_(slots < 0, math.inf)

    def find(self, points: Tensor) -> Tensor:
        """The site of each point `(runs, m, d)`, -1 where it was never asked for."""
        if self._is_small(points):
            same = (self._points[:, : self.length + 1] == points).all(-1)
            visits, site = (self._visits[:, : self.length + 1] * same).max(1, keepdim=True)
            return site.masked_fill_(visits == 0, -1)
        keys, table = row_keys(points), self._indexed()
        return table.read(table.cells(keys, torch.zeros_like(keys, dtype=torch.bool)))

    def groups(self, common_seeds: bool) -> Tensor:
        """For each evaluation the first of those that it may be averaged with, `(runs, length)`.

        That is its site. With `common_seeds` each visit to a site is a group, since only the
        replications that were asked for together share their seeds with other points.
        """
        if not common_seeds:
            return self.site
        slots = torch.arange(self.length, device=self.site.device)
        return (slots * (self.site.diff(prepend=self.site[:, :1]) != 0)).cummax(1).values

    def site_counts(self) -> Tensor:
        """How many results each site has, `(runs, length)`; 0 in slots that are no site."""
        done = self.status == Status.DONE
        return totals(done.long(), self.site)

    def incomplete_sites(self) -> Tensor | int:
        """The fewest points `(runs, 1)` at which incomplete results give any one output."""
        if not self._has_gaps:
            return 0
        given = self.known.isfinite() & (self.status == Status.INCOMPLETE).unsqueeze(-1)
        return totals(given.long(), self.site).count_nonzero(1).amin(-1, keepdim=True)

    def site_means(self) -> tuple[Tensor, Tensor]:
        """Counts `(runs, length)` and means `(runs, length, outputs)` of results, by site."""
        counts = self.site_counts()
        return counts, totals(self.values.nan_to_num(), self.site) / counts.unsqueeze(-1)

    def samples(self, points: Tensor, scores: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """What is known at `points` `(runs, k, d)` of `scores` `(runs, length)`, or the objective.

        Returns:
            The values `(runs, k, r)` by replication, NaN where there is none, and how often
            each point was asked for `(runs, k)`.
        """
        sites = self.find(points)
        visits = torch.where(sites < 0, 0, self._visits[self._run, sites])
        runs, count = sites.shape
        width = int(visits.max())
        row_of_site = torch.full_like(self._site, count)
        row_of_site[self._run, sites] = torch.arange(count, device=sites.device).expand(runs, -1)
        row_of_site[:, -1] = count + 1
        rows = torch.where(self.status == Status.DONE, row_of_site.gather(1, self.site), count)
        values = self._values.new_full((runs, count + 2, width + 1), math.nan)
        scores = self.values[..., 0] if scores is None else scores
        values[self._run, rows, self.replication.clamp_max(width)] = scores
        return take(values, row_of_site[self._run, sites])[..., :width], visits

    def _reserve(self, length: int) -> None:
        if length < self._status.shape[1]:
            return
        capacity = max(2 * length, 64)

        def grown(used: Tensor, fill: float) -> Tensor:
            shape = (len(used), capacity + 1 - self.length, *used.shape[2:])
            return torch.cat([used, used.new_full(shape, fill)], 1)

        self._points, self._values = grown(self.points, 0.0), grown(self.told, math.nan)
        self._variances = grown(self.variances, math.nan)
        self._status, self._site = grown(self.status, Status.EMPTY), grown(self.site, 0)
        self._replication, self._visits = grown(self.replication, 0), grown(self.visits, 0)
        unshared = -1 - torch.arange(self.length, capacity + 1, device=self.size.device)
        self._seed = torch.cat([self.seed, unshared.expand(len(self.size), -1)], 1)
        self._table = None

    def _columns(self, slots: Tensor) -> Tensor:
        """Where `slots` lie in the buffers, since `gather` does not count -1 from the end."""
        return slots % self._status.shape[1]

    def _is_small(self, points: Tensor) -> bool:
        return points.shape[1] == 1 and self.length < _SHORT

    def _indexed(self) -> KeyTable:
        """The table of the sites, which is built when it is needed."""
        if self._table is None:
            with torch.inference_mode(False):  # it outlives the step that asks for it
                self._table = KeyTable(len(self.size), self._status.shape[1] - 1, self.size.device)
            first = self.visits > 0
            self._table.write(self._table.cells(row_keys(self.points), first), self.site, first)
        return self._table


def _put(buffer: Tensor, columns: Tensor, rows: Tensor) -> None:
    """Write `rows` `(runs, m, k)` into the `columns` `(runs, m)` of a `buffer` `(runs, n, k)`."""
    buffer.scatter_(1, columns.unsqueeze(-1).expand(-1, -1, buffer.shape[-1]), rows)
