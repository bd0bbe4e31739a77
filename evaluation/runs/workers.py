"""Runs jobs here, in local processes, or on Ray. A job's result does not depend on where it ran."""

import itertools
import multiprocessing
import os
import tempfile
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar, runtime_checkable

import cloudpickle
import polars as pl

from evaluation.runs import cluster
from evaluation.runs.folder import RunFolder
from evaluation.runs.progress import Tally, progress_bar
from evaluation.runs.unpacking import call_packed, one_thread

Answer = TypeVar("Answer")
Argument = TypeVar("Argument")
Served = TypeVar("Served", contravariant=True)
Study = TypeVar("Study", bound="Resources", covariant=True)

RAY_IN_FLIGHT = 4096
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1"
)


class Job(Protocol[Served]):
    """`count` episodes or samples, which are kept in shards under `key`."""

    @property
    def key(self) -> str: ...
    @property
    def count(self) -> int: ...
    def run(self, study: Served, numbers: range) -> pl.DataFrame: ...


class Resources(Protocol):
    """What the workers read of a study. The rest is for its jobs."""

    @property
    def workers(self) -> int: ...
    @property
    def ray_address(self) -> str | None: ...
    @property
    def device(self) -> str: ...
    @property
    def gains_from_a_gpu(self) -> bool: ...
    @property
    def progress(self) -> bool: ...


class Shard(NamedTuple):
    job: Job
    numbers: range


@runtime_checkable
class Joining(Protocol):
    """A job whose small shards are cheaper when done together with others of the same company."""

    def company(self, study: Any) -> Hashable: ...
    def run_together(self, study: Any, shards: Sequence[Shard]) -> list[pl.DataFrame]: ...


Bundle = list[Shard]


class Workers(Generic[Study]):
    """Each receives the study once."""

    def __init__(self, study: Study, folder: RunFolder) -> None:
        self.study, self.folder = study, folder
        self._stack = ExitStack()
        self._submit: cluster.Submit | None = None
        self.tally: Tally | None = None
        """If the run has one, it shows the progress of all jobs together."""
        self.weight = 1.0
        """The work that the tally counts for each episode or sample."""
        self._tallied: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def run(self, jobs: Iterable[Job[Study]], shard_size: int, title: str) -> None:
        """Do whatever the folder lacks of these jobs. Those with the same key are one job."""
        jobs = {job.key: job for job in jobs}.values()
        shards = [
            Shard(job, range(*span))
            for job in jobs
            for span in self.folder.missing(job.key, job.count, shard_size)
        ]
        done, total = 0, sum(len(each.numbers) for each in shards)
        if self.tally and jobs:
            wanted = sum(job.count - self._tallied.get(job.key, 0) for job in jobs)
            self._tallied |= {job.key: job.count for job in jobs}
            self.tally.begin(title, self.weight * max(wanted - total, 0))
        with progress_bar(title, total, self.study.progress and not self.tally) as report:
            for bundle, tables in self._results(self._bundled(shards, shard_size)):
                for (job, numbers), table in zip(bundle, tables, strict=True):
                    self.folder.add(job.key, numbers.start, numbers.stop, table)
                    report(done := done + len(numbers))
                if self.tally:
                    self.tally.add(self.weight * sum(len(each.numbers) for each in bundle))

    def call(self, function: Callable[[Study, Argument], Answer], argument: Argument) -> Answer:
        return self.map(function, [argument])[0]

    def map(
        self, function: Callable[[Study, Argument], Answer], arguments: Iterable[Argument]
    ) -> list[Answer]:
        """`function(study, argument)` for each: on the workers if they are up or on Ray, or else here."""
        if self._submit is None and self.study.ray_address is None:
            with one_thread():
                return [function(self.study, each) for each in arguments]
        with _explaining_losses():
            futures = [self._started()(function, each) for each in arguments]
            return [each.result() for each in futures]

    def _bundled(self, shards: Sequence[Shard], size: int) -> list[Bundle]:
        bundles, newest = list[Bundle](), dict[Hashable, Bundle]()
        for shard in shards:
            company = shard.job.company(self.study) if isinstance(shard.job, Joining) else object()
            bundle = newest.get(company)
            if bundle is None or sum(len(each.numbers) for each in (*bundle, shard)) > size:
                bundle = newest[company] = []
                bundles.append(bundle)
            bundle.append(shard)
        return bundles

    def _results(self, bundles: Sequence[Bundle]) -> Iterator[tuple[Bundle, list[pl.DataFrame]]]:
        if not bundles or (self.study.workers == 1 and self.study.ray_address is None):
            yield from ((bundle, self.call(_run, bundle)) for bundle in bundles)
            return
        submit, waiting = self._started(), iter(bundles)
        most = RAY_IN_FLIGHT if self.study.ray_address else 2 * self.study.workers
        running: dict[Future, Bundle] = {}
        with _explaining_losses():
            while True:
                running |= {
                    submit(_run, each): each for each in itertools.islice(waiting, most - len(running))
                }
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()

    def _started(self) -> cluster.Submit:
        if self._submit is None and self.study.ray_address:
            self._submit = cluster.connect(
                self.study.ray_address,
                self.study.device,
                self.study.gains_from_a_gpu,
                self.study,
                self._stack,
            )
        self._submit = self._submit or self._start_pool()
        return self._submit

    def _start_pool(self) -> cluster.Submit:
        self._stack.enter_context(_environment(ONE_THREAD))
        pool = ProcessPoolExecutor(self.study.workers, multiprocessing.get_context("spawn"), _watch_parent)
        self._stack.callback(pool.shutdown, cancel_futures=True)
        packed = self._stack.enter_context(_packed_file(self.study))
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
def _packed_file(study: Resources) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study"
        path.write_bytes(cloudpickle.dumps(study))
        yield path


def _watch_parent() -> None:
    """A worker whose parent was killed would otherwise wait for jobs for ever."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _run(study: Resources, bundle: Bundle) -> list[pl.DataFrame]:
    job, numbers = bundle[0]
    return job.run_together(study, bundle) if isinstance(job, Joining) else [job.run(study, numbers)]
