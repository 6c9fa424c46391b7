"""Runs that meet with an accident, in a process of their own: `accidents.py NAME FOLDER`."""

import os
import random
import resource
import signal
import sys
import time
from pathlib import Path

import krigopt_gpu as ko


def run(budget=400, **options):
    def fun(x, seed):
        return float(x @ x) + random.Random(seed).gauss()

    return ko.minimize(fun, [(-1, 1)] * 2, budget=budget, method="de", seed=0, **options)


def evaluations(result):
    return result.history.drop(columns="seconds").to_numpy().tolist()


def kills(path):
    """Forking spares each of the twenty victims the import of torch."""
    whole, moments = evaluations(run(budget=2000)), random.Random(0)
    for _ in range(20):
        reader, writer = os.pipe()
        if not (victim := os.fork()):
            try:
                report = os.fdopen(writer, "w", buffering=1)
                run(2000, storage=path, callback=lambda r, file=report: print(r.nfev, file=file))
            finally:
                os._exit(0)
        os.close(writer)
        with os.fdopen(reader) as reports:
            first = reports.readline()
            time.sleep(moments.uniform(0, 0.01))
            os.kill(victim, signal.SIGKILL)
            assert os.WIFSIGNALED(os.waitpid(victim, 0)[1])
            committed = int((first + reports.read()).split()[-1])
        stored = evaluations(ko.load(path).result())
        assert len(stored) >= committed
        assert stored == whole[: len(stored)]
    end = len(stored) + 50
    assert evaluations(run(2000, storage=path, callback=lambda r: r.nfev == end)) == whole[:end]


def full_disk(path):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, before[1]))
    try:
        run(storage=path)
    except OSError as error:
        message, found = str(error), error.result.nfev
    resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert "disk full" in message
    assert 0 < found - 1 <= ko.load(path).result().nfev < 400
    assert evaluations(run(storage=path)) == evaluations(run())


if __name__ == "__main__":
    {"kills": kills, "full-disk": full_disk}[sys.argv[1]](Path(sys.argv[2]) / "study.db")
