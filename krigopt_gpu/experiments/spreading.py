"""Working through chunks, here or on an executor's workers."""

import itertools
import os
import queue
import socket
from collections.abc import Generator
from concurrent.futures import BrokenExecutor, Future
from dataclasses import replace
from typing import Any

import torch
from tqdm import tqdm

from krigopt_gpu.experiments.evaluator import describe_error
from krigopt_gpu.experiments.pairing import FinishedRun, Pairing
from krigopt_gpu.experiments.running import run_chunk
from krigopt_gpu.numerics.tensors import threads_for
from krigopt_gpu.study.evaluation.executors import is_dask_client

Chunk = tuple[Pairing, list[int]]
FinishedChunks = Generator[tuple[Pairing, list[FinishedRun]], None, None]


def run_here(chunks: list[Chunk], bar: tqdm) -> FinishedChunks:
    """Run the chunks one after the other."""
    for pairing, runs in chunks:
        bar.set_postfix_str(f"{pairing.problem_name}, {pairing.method_name}")

        def report(made: int, before: float = bar.n) -> None:
            bar.update(before + made - bar.n)

        yield pairing, run_chunk(pairing, runs, None if bar.disable else report)
        report(len(runs) * pairing.budget)


def run_on(
    executor: Any, chunks: list[Chunk], devices: list[torch.device], bar: tqdm
) -> FinishedChunks:
    """Hand the chunks to an executor or a Dask client, and yield them as they finish.

    GPUs take one chunk at a time for each of their entries in `devices`.
    """
    # Dask would take a second comparison with equal arguments from its cache.
    options = {"pure": False} if is_dask_client(executor) else {}
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    waiting, running = enumerate(chunks), {}

    def start_next(device: torch.device) -> None:
        for at, (pairing, runs) in itertools.islice(waiting, 1):
            there = replace(pairing, device=device)
            try:
                future = executor.submit(_run_on_worker, there, runs, _process(), **options)
            except BrokenExecutor as error:  # an earlier chunk has killed a worker
                future = Future()
                future.set_exception(error)
            running[at] = future, device
            future.add_done_callback(lambda _, at=at: finished.put(at))

    try:
        for device in devices if devices[0].type == "cuda" else devices * len(chunks):
            start_next(device)
        while running:
            at = finished.get()
            (pairing, runs), (future, device) = chunks[at], running.pop(at)
            try:
                records = future.result()
            except Exception as error:  # the worker died, or the problem could not be sent to it
                records = [FinishedRun(run, error=describe_error(error)) for run in runs]
            yield pairing, records
            bar.update(len(runs) * pairing.budget)
            start_next(device)
    finally:
        for future, _ in running.values():
            future.cancel()


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _run_on_worker(pairing: Pairing, runs: list[int], caller: tuple[str, int]) -> list[FinishedRun]:
    try:
        if _process() == caller:
            return run_chunk(pairing, runs)
        # The workers fill the cores, and rounding must not depend on how many share a machine.
        with threads_for(0):
            return run_chunk(pairing, runs)
    finally:
        if pairing.device.type == "cuda":  # the next chunk on this GPU may be another worker's
            torch.cuda.empty_cache()
