"""A cell's volume through a run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from videogrammetry._arrays import Floats
from videogrammetry._progress import Progress, silent
from videogrammetry.surfaces._volume import Cell, CellIntegrator, Cloud, Volume
from videogrammetry.tracking._rig import Rig
from videogrammetry.tracking._tracks import Tracks


@dataclass(frozen=True, eq=False)
class CellHistory:
    integrator: CellIntegrator
    epochs: list[Volume]

    @property
    def cell(self) -> Cell:
        return self.integrator.cell

    @property
    def volumes(self) -> Floats:
        return np.array([epoch.value for epoch in self.epochs])


def cell_histories(cells: Sequence[Cell], rig: Rig, tracks: Tracks, progress: Progress = silent) -> list[CellHistory]:
    stations = rig.stations
    above = np.mean([camera.pose.centre[2] for camera in stations.cameras]) > stations.scene.targets[:, 2].mean()
    histories = [CellHistory(CellIntegrator(cell, stations.scene.spacing, 1 if above else -1), []) for cell in cells]
    for row in range(len(tracks.epochs) if cells else 0):
        cloud = _cloud(tracks, row)
        for history in histories:
            history.epochs.append(history.integrator.volume(cloud))
        progress("Fitting surfaces", row + 1, len(tracks.epochs))
    return histories


def _cloud(tracks: Tracks, row: int) -> Cloud:
    """The measured dots, then the filled ones, which borrow normal and shared errors from the nearest measured."""
    epoch, dots = tracks.epochs[row], np.flatnonzero(tracks.ids[row] >= 0)
    errors = epoch.errors()
    hidden = np.isfinite(tracks.filled_sigmas[row]) & bool(len(dots))
    filled = tracks.filled[row, hidden]
    lenders = np.concatenate([dots, dots[KDTree(epoch.points[dots]).query(filled)[1]]])
    own = np.sqrt(np.einsum("ni,nij,nj->n", epoch.normals[dots], errors.covariances[dots], epoch.normals[dots]))
    return Cloud(
        np.vstack([epoch.points[dots], filled]),
        epoch.normals[lenders],
        np.concatenate([own, tracks.filled_sigmas[row, hidden]]),
        errors.modes[lenders],
        np.arange(len(lenders)) < len(dots),
    )
