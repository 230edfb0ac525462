"""The last stage. Each stretch of tracks is fitted, tallied and written, and only a few numbers an epoch are kept."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from videogrammetry._arrays import Floats, Ints
from videogrammetry.accuracy._tallies import Tallies
from videogrammetry.formats._numbers import csv_rows
from videogrammetry.formats._surface_files import start_surface
from videogrammetry.pipeline._files import file_stem
from videogrammetry.pipeline._result_tables import CLOUD_COLUMNS, point_columns, write_cloud
from videogrammetry.pipeline._timing import Timing
from videogrammetry.pipeline._tracking import Tracks
from videogrammetry.pipeline._workers import Workers
from videogrammetry.surfaces._history import CellHistory, cloud_of
from videogrammetry.surfaces._volume import CellIntegrator, Volume


@dataclass(frozen=True, eq=False)
class _Recorded:
    rows: bytes
    """Of points.csv."""
    tallies: Tallies
    fits: list[tuple[list[Volume], Floats]]


def surface_file(cell: str) -> str:
    return f"surfaces/{file_stem(cell)}.npy"


def record(
    tracks: Tracks,
    timing: Timing,
    cells: Sequence[CellIntegrator],
    stage: Callable[[str], Path],
    ply_units: str | None,
    workers: Workers,
) -> tuple[Tallies, list[CellHistory]]:
    """Write the points and the surfaces, and with `ply_units` a cloud an epoch, where `stage` puts each name."""
    clouds = (stage("ply/frame").parent, ply_units) if ply_units else None
    tasks = [
        partial(_record, tracks, index, timing.epochs.numbers[rows], timing.times_s[rows], cells, clouds)
        for index, rows in enumerate(tracks.stretches)
    ]
    tallies, histories = [], [CellHistory(integrator.cell, []) for integrator in cells]
    with ExitStack() as files:
        points = files.enter_context(stage("points.csv").open("wb"))
        surfaces = [
            files.enter_context(start_surface(stage(surface_file(own.cell.name)), own.grid, len(timing.epochs)))
            for own in cells
        ]
        for part in workers.stream("Fitting surfaces", tasks):
            points.write(part.rows)
            tallies.append(part.tallies)
            for history, surface, (volumes, heights) in zip(histories, surfaces, part.fits, strict=True):
                history.epochs.extend(volumes)
                surface.write(heights.astype("<f4").tobytes())
    return Tallies.joined(tallies), histories


def _record(
    tracks: Tracks,
    index: int,
    frames: Ints,
    times_s: Floats,
    cells: Sequence[CellIntegrator],
    clouds: tuple[Path, str] | None,
) -> _Recorded:
    epochs = tracks.stretch(index)
    columns = point_columns(epochs, frames, times_s)
    for frame in np.unique(columns["frame"]) if clouds else ():
        assert clouds
        write_cloud(*clouds, frame, {name: columns[name][columns["frame"] == frame] for name in CLOUD_COLUMNS})
    dots = [cloud_of(epoch) for epoch in epochs] if cells else []
    tallies = Tallies.of(epochs, [own.cell.walls for own in cells])
    return _Recorded(csv_rows(columns, header=index == 0), tallies, [own.fit(dots) for own in cells])
