"""Runs jobs here, in local processes, or on Ray. A job's result does not depend on where it ran."""

import itertools
import multiprocessing
import os
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol, TypeVar

import cloudpickle
import polars as pl
import torch

from evaluation.progress import progress_bar
from evaluation.runs import cluster
from evaluation.runs.folder import RunFolder
from predictors.devices import resolve_device
from scenarios.checks import require_count

Answer = TypeVar("Answer")

RAY_IN_FLIGHT = 4096
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1"
)


@dataclass(frozen=True)
class Job:
    key: str
    start: int
    stop: int
    task: Any


class Rig(Protocol):
    """Everything that jobs share. Each worker unpacks it once."""

    def run(self, job: Job) -> pl.DataFrame: ...


Submit = Callable[[Callable, Any], Future]
"""Has a worker call `function(rig, argument)`."""


class Workers:
    def __init__(
        self,
        rig: Rig,
        count: int = 1,
        ray_address: str | None = None,
        device: str = "cpu",
        progress: bool = False,
    ) -> None:
        self.rig, self.count, self.ray_address, self.device, self.progress = (
            rig,
            count,
            ray_address,
            device,
            progress,
        )
        self._stack = ExitStack()
        self._submit: Submit | None = None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.close()

    def fill(
        self, folder: RunFolder, tasks: dict[str, Any], total: int | dict[str, int], size: int, title: str
    ) -> None:
        """Do whatever the folder lacks of `total` units of each task, `size` units to a job."""
        totals = total if isinstance(total, dict) else dict.fromkeys(tasks, total)
        jobs = [
            Job(key, *span, task)
            for key, task in tasks.items()
            for span in folder.missing(key, totals[key], size)
        ]
        done = 0
        with progress_bar(title, sum(job.stop - job.start for job in jobs), self.progress) as report:
            for job, table in self._results(jobs):
                folder.add(job.key, job.start, job.stop, table)
                report(done := done + job.stop - job.start)

    def call(self, function: Callable[[Any, Any], Answer], argument: Any) -> Answer:
        """`function(rig, argument)` where the device is: with Ray on a worker, and otherwise here."""
        if self.ray_address is None:
            with one_thread():
                return function(self.rig, argument)
        with _explaining_losses():
            return self._started()(function, argument).result()

    def _results(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, pl.DataFrame]]:
        if not jobs or (self.count == 1 and self.ray_address is None):
            yield from ((job, self.call(_run, job)) for job in jobs)
            return
        submit, waiting, most = (
            self._started(),
            iter(jobs),
            RAY_IN_FLIGHT if self.ray_address else 2 * self.count,
        )
        running: dict[Future, Job] = {}
        with _explaining_losses():
            while running := running | {
                submit(_run, job): job for job in itertools.islice(waiting, most - len(running))
            }:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()

    def _started(self) -> Submit:
        if self._submit is None:
            address = self.ray_address
            self._submit = (
                cluster.connect(address, self.device, self.rig, self._stack)
                if address
                else self._start_pool()
            )
        return self._submit

    def _start_pool(self) -> Submit:
        self._stack.enter_context(_environment(ONE_THREAD))
        pool = ProcessPoolExecutor(self.count, multiprocessing.get_context("spawn"), _watch_parent)
        self._stack.callback(pool.shutdown, cancel_futures=True)
        packed = self._stack.enter_context(_packed_file(self.rig))
        return lambda function, argument: pool.submit(call_packed, packed, function, argument)


@contextmanager
def _explaining_losses() -> Iterator[None]:
    try:
        yield
    except BrokenProcessPool as error:
        raise OSError(
            "A worker process died. Finished work is kept, and the same command carries on. In a script, "
            "call simenv under `if __name__ == '__main__':`."
        ) from error
    except Exception as error:
        if (plain := cluster.explained(error)) is error:
            raise
        raise plain from error


def check_resources(workers: int, device: str, ray_address: str | None) -> None:
    """With Ray the GPUs are the workers', so they are not looked for here."""
    require_count("workers", workers, 1, 1024)
    if ray_address is None or not device.startswith("cuda"):
        resolve_device(device)


@contextmanager
def one_thread() -> Iterator[None]:
    """The same arithmetic in every process. The tensors are too small to gain much from threads."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    added = {name: value for name, value in values.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


@contextmanager
def _packed_file(rig: Rig) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rig"
        path.write_bytes(cloudpickle.dumps(rig))
        yield path


def _watch_parent() -> None:
    """A worker whose parent was killed would otherwise wait for jobs for ever."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@lru_cache(maxsize=1)
def _unpacked(packed: bytes | Path) -> Rig:
    return cloudpickle.loads(packed.read_bytes() if isinstance(packed, Path) else packed)


def _run(rig: Rig, job: Job) -> pl.DataFrame:
    return rig.run(job)


def call_packed(packed: bytes | Path, function: Callable[[Any, Any], Answer], argument: Any) -> Answer:
    with one_thread():
        return function(_unpacked(packed), argument)
