"""Runs jobs here, in local processes, or on Ray. A job's result does not depend on where it ran."""

import itertools
import logging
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
from typing import Any, Protocol

import cloudpickle
import polars as pl
import torch

from evaluation.progress import progress_bar
from evaluation.runs.folder import RunFolder
from predictors.devices import resolve_device
from scenarios.checks import require_count

RAY_RETRIES = 5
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
        self._submit: Callable[[Job], Future] | None = None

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

    def _results(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, pl.DataFrame]]:
        if not jobs or (self.count == 1 and self.ray_address is None):
            for job in jobs:
                with one_thread():
                    yield job, self.rig.run(job)
            return
        submit = self._submit = self._submit or (
            self._start_ray() if self.ray_address else self._start_pool()
        )
        waiting, most = iter(jobs), RAY_IN_FLIGHT if self.ray_address else 2 * self.count
        running: dict[Future, Job] = {}
        try:
            while running := running | {
                submit(job): job for job in itertools.islice(waiting, most - len(running))
            }:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except BrokenProcessPool as error:
            raise OSError(
                "A worker process died. Finished work is kept, and the same command carries on. In a script, "
                "call simenv under `if __name__ == '__main__':`."
            ) from error

    def _start_pool(self) -> Callable[[Job], Future]:
        self._stack.enter_context(_environment(ONE_THREAD))
        pool = ProcessPoolExecutor(self.count, multiprocessing.get_context("spawn"), _watch_parent)
        self._stack.callback(pool.shutdown, cancel_futures=True)
        packed = self._stack.enter_context(_packed_file(self.rig))
        return lambda job: pool.submit(_run_packed, packed, job)

    def _start_ray(self) -> Callable[[Job], Future]:
        try:
            import ray
        except ImportError:
            raise ValueError(
                "Ray is not installed. Install simenv with its extra: pip install '.[ray]'"
            ) from None
        if not ray.is_initialized():
            try:
                ray.init(self.ray_address, log_to_driver=False, logging_level=logging.ERROR)
            except ConnectionError as error:
                raise ValueError(f"No Ray cluster answers at {self.ray_address}: {error}") from error
            self._stack.callback(ray.shutdown)
        gpus = int(
            self.device.startswith("cuda") or (self.device == "auto" and "GPU" in ray.cluster_resources())
        )
        remote = ray.remote(num_cpus=1, num_gpus=gpus, max_retries=RAY_RETRIES, max_calls=0)(_run_packed)
        packed = ray.put(cloudpickle.dumps(self.rig))
        return lambda job: remote.remote(packed, job).future()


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


def _run_packed(packed: bytes | Path, job: Job) -> pl.DataFrame:
    with one_thread():
        return _unpacked(packed).run(job)
