"""Spreading work over the machine's cores, or over a cluster's."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import cv2
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from videogrammetry._errors import InputError
from videogrammetry._progress import Progress, silent
from videogrammetry.pipeline._cache import program_hash

Result = TypeVar("Result")

_CONNECTING_S = 10


@dataclass(frozen=True)
class Workers:
    """Threads by default, since decoding, marking and solving run outside the interpreter's lock.

    How work is cut into tasks never depends on the workers, so neither do the numbers.
    """

    jobs: int | None = None
    progress: Progress = silent
    cluster: Any = None
    """A Dask client."""
    processes: bool = False

    def stream(self, stage: str, tasks: Sequence[Callable[[], Result]]) -> Iterator[Result]:
        """The results in order, as they come."""
        self.progress(stage, 0, len(tasks))
        if self.cluster:
            with parallel_config("dask", client=self.cluster):
                parallel = Parallel(-1, return_as="generator", batch_size=1, pre_dispatch="all")
            results = parallel(delayed(_on_worker)(task, program_hash()) for task in tasks)
        else:
            backend = "loky" if self.processes else "threading"
            results = Parallel(self.jobs or -1, backend, "generator", batch_size=1)(delayed(task)() for task in tasks)
        for done, result in enumerate(results, 1):
            self.progress(stage, done, len(tasks))
            yield result

    def run(self, stage: str, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        return list(self.stream(stage, tasks))


@contextmanager
def workers_for(jobs: int | None, scheduler: str | None, progress: Progress) -> Iterator[Workers]:
    # The libraries' own threads only slow work this small, and one thread gives the same sums on any number of cores.
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1):
            if not scheduler:
                yield Workers(jobs, progress)
                return
            with _connected(scheduler) as client:
                progress("Waiting for a worker", 0, 1)
                client.wait_for_workers(1)
                progress("Waiting for a worker", 1, 1)
                yield Workers(jobs, progress, client)
    finally:
        cv2.setNumThreads(threads)


def _connected(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('`--scheduler` needs Dask. Install it with: pip install "dask[distributed]"') from None
    try:
        return Client(scheduler, timeout=_CONNECTING_S, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, and give the address it prints."
        ) from None


def _on_worker(task: Callable[[], Result], program: str) -> Result:
    if program != program_hash():
        raise InputError(
            "A worker has another version of videogrammetry, PyAV or OpenCV. Give all the same environment."
        )
    threadpool_limits(1)
    cv2.setNumThreads(1)
    return task()
