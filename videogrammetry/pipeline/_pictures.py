"""A report's pictures, drawn by the workers while other work goes on."""

from collections.abc import Iterable, Mapping
from functools import partial

from videogrammetry.pipeline._workers import Workers
from videogrammetry.report._style import Drawing, rendered


class Pictures:
    def __init__(self, workers: Workers) -> None:
        self._workers, self._pending = workers, list[tuple[list[str], Iterable[bytes | None]]]()

    def order(self, drawings: Mapping[str, Drawing]) -> None:
        tasks = [partial(rendered, draw) for draw in drawings.values()]
        self._pending.append(
            (list(drawings), self._workers.start(tasks) if self._workers.apart else (task() for task in tasks))
        )

    def collect(self) -> dict[str, bytes | None]:
        return {name: picture for names, made in self._pending for name, picture in zip(names, made, strict=True)}
