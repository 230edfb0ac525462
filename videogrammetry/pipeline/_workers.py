"""Spreading work over the machine's cores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from joblib import Parallel, delayed

from videogrammetry._progress import Progress, silent

Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    """Threads, since decoding and marking run outside the interpreter's lock."""

    jobs: int | None = None
    progress: Progress = silent

    def run(self, stage: str, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        results: list[Result] = []
        self.progress(stage, 0, len(tasks))
        for result in Parallel(self.jobs or -1, prefer="threads", return_as="generator")(delayed(t)() for t in tasks):
            results.append(result)
            self.progress(stage, len(results), len(tasks))
        return results
