"""A run's tables. docs/outputs.md describes the columns."""

from pathlib import Path

import numpy as np
import pandas as pd

from videogrammetry._units import METRES_PER_UNIT
from videogrammetry.pipeline._measurement import Measurement
from videogrammetry.surfaces._volume import flow

POSE_COLUMNS = ("X", "Y", "Z", "omega_deg", "phi_deg", "kappa_deg")
POINT_COLUMNS = ("x", "y", "z", "sx", "sy", "sz")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """A name that a spreadsheet would run as a formula gets a leading apostrophe."""
    names = [column for column in table if not pd.api.types.is_numeric_dtype(table[column])]
    safe = table.assign(**{c: table[c].str.replace(r"^(?=\s*[=+\-@])", "'", regex=True) for c in names})
    safe.to_csv(path, index=False, float_format="%.9g", lineterminator="\n")


def points_table(measurement: Measurement) -> pd.DataFrame:
    tracks, timing, blocks = measurement.tracks, measurement.timing, []
    for row, (epoch, ids) in enumerate(zip(tracks.epochs, tracks.ids, strict=True)):
        squares = np.square(epoch.residuals_px).sum(axis=2)
        rays = np.isfinite(squares).sum(axis=0)
        measured = np.column_stack([ids, epoch.points, epoch.sigmas, rays, np.sqrt(np.nansum(squares, axis=0) / rays)])
        hidden = np.flatnonzero(np.isfinite(tracks.filled_sigmas[row]))
        sigmas = tracks.filled_sigmas[row, hidden, None].repeat(3, axis=1)
        filled = np.column_stack([hidden, tracks.filled[row, hidden], sigmas, 0 * hidden, np.nan * hidden])
        block = np.vstack([measured[ids >= 0], filled])
        when = np.broadcast_to([timing.epochs.numbers[row], timing.times_s[row]], (len(block), 2))
        blocks.append(np.hstack([when, block[block[:, 0].argsort()]]))
    table = pd.DataFrame(np.vstack(blocks), columns=["frame", "time_s", "id", *POINT_COLUMNS, "rays", "residual_px"])
    return table.astype({"frame": int, "id": int, "rays": int})


def volumes_table(measurement: Measurement) -> pd.DataFrame:
    timing, cubic_metres = measurement.timing, METRES_PER_UNIT[measurement.project.keys.units] ** 3
    columns = ["frame", "time_s", "cell", "volume_m3", "volume_percent", "flow_m3_s"]
    columns += ["volume_sigma_m3", "extrapolated_percent", "problem"]
    rows = []
    for history in measurement.cells:
        volumes = history.volumes * cubic_metres
        largest = np.fmax.reduce(np.abs(volumes))
        rates = flow(timing.times_s, volumes)
        rows += [
            (frame, time, history.cell.name, volume, 100 * volume / largest, rate,
             epoch.sigma * cubic_metres, 100 * epoch.extrapolated, epoch.problem)
            for frame, time, volume, rate, epoch in zip(
                timing.epochs.numbers, timing.times_s, volumes, rates, history.epochs, strict=True
            )
        ]  # fmt: skip
    return pd.DataFrame(rows, columns=columns).sort_values("frame", kind="stable", ignore_index=True)


def targets_table(measurement: Measurement) -> pd.DataFrame:
    stations, solution = measurement.rig.stations, measurement.rig.solution
    sigmas = [np.sqrt(np.diag(solution.covariance([("point", row)]))) for row in range(len(stations.ids))]
    table = pd.DataFrame(np.hstack([stations.scene.targets, sigmas]), columns=POINT_COLUMNS)
    table.insert(0, "id", stations.ids)
    return table.assign(rays=np.isfinite(stations.target_marks[..., 0]).sum(axis=0))


def poses_table(measurement: Measurement) -> pd.DataFrame:
    timing = measurement.timing
    rows = [
        (frame, time, name, *camera.pose.centre, *camera.pose.omega_phi_kappa_deg)
        for frame, time, epoch in zip(timing.epochs.numbers, timing.times_s, measurement.tracks.epochs, strict=True)
        for name, camera in zip(measurement.setup.names, epoch.cameras, strict=True)
    ]
    return pd.DataFrame(rows, columns=["frame", "time_s", "camera", *POSE_COLUMNS])
