"""`krigopt report`: one page, or one after another as results come in."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from krigopt_gpu.cli.study_file import read_study_file
from krigopt_gpu.files import replace_file
from krigopt_gpu.plots.drawing.page import reloading
from krigopt_gpu.plots.report import report_page
from krigopt_gpu.space import Space
from krigopt_gpu.study import Result, Study, load
from krigopt_gpu.study.journal.lock import has_writer

# The seconds between looks at the files, for one to appear, and for a run to start or go on.
_GLANCE, _WAIT, _GRACE = 0.5, 60.0, 10.0
# After a page it rests so many times as long as that took.
_REST = 4


class Report:
    """The page at `path`, of the study that `source` holds or describes.

    `said` is printed once there is a page.
    """

    def __init__(self, path: Path, said: str, source: Path) -> None:
        self._path, self._said, self._source = path, said, source
        self._page, self._reloads = "", False

    def write(self, study: Study | Result, reloads: bool = False) -> None:
        """Replace the page."""
        page, is_first = report_page(study, self._path, self._within(study)), not self._page
        self._page, self._reloads = page, self._reloads or reloads
        replace_file(self._path, (reloading(page) if reloads else page).encode(errors="replace"))
        self._reloads = reloads
        if is_first:
            print(self._said, flush=True)

    @contextmanager
    def watched(self) -> Iterator[None]:
        """However the watch ends, the page that stays does not reload."""
        try:
            yield
        finally:
            if self._reloads:
                replace_file(self._path, self._page.encode(errors="replace"))

    @contextmanager
    def renewing(self) -> Iterator[None]:
        """Once there is a page, a mishap such as a slip in a table does not end the watch."""
        had_page = bool(self._page)
        try:
            yield
        except (OSError, ValueError) as error:
            if not had_page:
                raise
            print(f"krigopt: {error} The page stays as it was.", file=sys.stderr)

    def _within(self, study: Study | Result) -> Space | None:
        """The space with its constraints, which only a study file in TOML holds."""
        variables = (study.space if isinstance(study, Study) else study._record.space).variables
        with suppress(OSError, ValueError):
            if self._source.suffix.lower() == ".toml":
                options = read_study_file(self._source)
                if list(options["space"].items()) == list(variables.items()):
                    return Space(variables, options["constraints"], x0=options.get("x0"))
        return None


def watch_study(report: Report, storage: Path) -> None:
    """Renew the page until the study is over, or its writer has gone."""
    _wait_for(storage, lambda: has_writer(storage))
    seen, read, shown = _stamps([storage]), None, None
    due, changed, had_writer, is_over = 0.0, time.monotonic(), False, False
    with report.watched():
        while True:
            had_writer |= has_writer(storage)
            if read != seen and (start := time.monotonic()) >= due:
                with report.renewing():
                    read, study = seen, load(storage)
                    is_over, news = _is_over(study), _news(study)
                    if news != shown:
                        report.write(study, reloads=True)
                    shown, due = news, _rested(start)
            time.sleep(_GLANCE)
            is_held = has_writer(storage)
            if seen != (stamps := _stamps([storage])):
                seen, changed, is_over = stamps, time.monotonic(), False
            # A run that is being resumed takes a moment to lock the file, and to raise its budget.
            is_quiet = time.monotonic() > changed + _GRACE
            if (is_over and is_quiet) if is_held else (is_over or is_quiet or had_writer):
                break
        if read != seen or had_writer:
            report.write(load(storage))


def watch_table(report: Report, files: Sequence[Path], read: Callable[[], Result]) -> None:
    """Renew the page whenever one of the `files` is saved, until Ctrl-C. The first is the table."""
    _wait_for(files[0], lambda: False)
    seen = None
    with report.watched():
        while True:
            if seen != (stamps := _stamps(files)):
                with report.renewing():
                    seen = stamps
                    report.write(read(), reloads=True)
            time.sleep(_GLANCE)


def _wait_for(path: Path, is_coming: Callable[[], bool]) -> None:
    """Wait a while for a file with content. Its reader then says what is missing."""

    def is_missing() -> bool:
        return path.parent.is_dir() and not (path.exists() and path.stat().st_size)

    deadline = time.monotonic() + _WAIT
    if is_missing():
        print(f"krigopt: waiting up to {_WAIT:g} s for '{path}'.", file=sys.stderr)
    while is_missing() and (time.monotonic() < deadline or is_coming()):
        time.sleep(_GLANCE)


def _stamps(paths: Sequence[Path]) -> list[tuple[int, int]]:
    with suppress(OSError):  # a spreadsheet saves by removing and renaming
        return [(each.st_mtime_ns, each.st_size) for each in map(Path.stat, paths)]
    return []


def _news(study: Study) -> int:
    """How many of its entries bear on the results."""
    kinds = ("result", "add", "correct", "reset")
    return sum(kind in kinds for kind, _ in study._session.ledger.entries)


def _rested(start: float) -> float:
    now = time.monotonic()
    return now + _REST * (now - start)


def _is_over(study: Study) -> bool:
    ledger = study._session.ledger
    has_ended = ledger.ending is not None and not ledger.queue
    return not ledger.pending and (has_ended or study._session.room() < 1)
