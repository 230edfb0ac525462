"""The main job: the stages in their order."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from videogrammetry._errors import InputError
from videogrammetry._progress import Progress, silent
from videogrammetry.formats._json import to_json
from videogrammetry.formats._meshes import write_ply
from videogrammetry.pipeline._cache import Cache
from videogrammetry.pipeline._calibration import calibrate_cameras
from videogrammetry.pipeline._files import content_hash, file_stem
from videogrammetry.pipeline._folder import SUMMARY, ResultsFolder
from videogrammetry.pipeline._marking import mark_footage
from videogrammetry.pipeline._measurement import Measurement
from videogrammetry.pipeline._project import Project
from videogrammetry.pipeline._result_tables import (
    POINT_COLUMNS,
    points_table,
    poses_table,
    targets_table,
    volumes_table,
    write_csv,
)
from videogrammetry.pipeline._results import Results, load_results
from videogrammetry.pipeline._summary import provenance, run_camera_document, summary_document
from videogrammetry.pipeline._timing import clocks, synchronise
from videogrammetry.pipeline._warm_up import warming_up
from videogrammetry.pipeline._workers import Workers
from videogrammetry.report._page import report_html
from videogrammetry.surfaces._history import cell_histories
from videogrammetry.tracking._rig import solve_rig
from videogrammetry.tracking._stations import find_stations
from videogrammetry.tracking._tracks import track

_TABLES = {
    "points.csv": points_table,
    "volumes.csv": volumes_table,
    "targets.csv": targets_table,
    "poses.csv": poses_table,
}


def run(
    project: str | Path,
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    ply: bool = False,
    progress: Progress = silent,
) -> Results:
    """Measure the project's footage, and write the results to `out`, by default `results/NAME`.

    `jobs` is the number of workers, by default one a core. `ply` adds one point cloud an epoch. `progress` is called
    with a stage's name, the steps done and the steps in all. Raises `InputError` if the input is at fault.
    """
    opened = Project(Path(project))
    clocks(opened)
    folder = ResultsFolder(Path(out) if out else Path("results", file_stem(opened.name)), opened.files)
    folder.check([*_TABLES, SUMMARY, *(_camera_file(source.keys.name) for source in opened.sources)])
    workers, files = Workers(jobs, progress), list(dict.fromkeys(opened.files))
    # Threads only slow matrices this small, and one thread gives the same sums on any number of cores.
    with folder.held(), threadpool_limits(1), warming_up(jobs != 1):
        hashes = dict(zip(files, workers.run("Reading inputs", [partial(content_hash, f) for f in files]), strict=True))
        cache = Cache(folder.private / "cache")
        measurement = _measure(opened, hashes, cache, workers)
        progress("Writing the report", 0, 1)
        summary = summary_document(measurement) | provenance(hashes, opened.path.parent)
        _write(measurement, summary, folder, ply or opened.keys.output.ply)
        folder.publish()
        cache.drop_unused()
        progress("Writing the report", 1, 1)
    return load_results(folder.path)


def _measure(project: Project, hashes: Mapping[Path, str], cache: Cache, workers: Workers) -> Measurement:
    calibrations = calibrate_cameras(project, hashes, cache, workers)
    marks, losses = mark_footage(project.sources, calibrations, hashes, cache, workers)
    setup = project.setup(calibrations)
    workers.progress("Orienting cameras", 0, 3)
    stations = find_stations(setup, marks)
    workers.progress("Orienting cameras", 1, 3)
    timing = synchronise(project, stations, marks)
    workers.progress("Orienting cameras", 2, 3)
    if missing := set(setup.matches) - set(timing.marks):
        raise InputError(f"`matches` names frame {min(missing)}, which is not in the footage. Frames count from 0.")
    try:
        rig = solve_rig(setup, stations, timing.marks)
    except InputError as error:
        raise InputError(" ".join([str(error), *timing.warnings])) from None
    workers.progress("Orienting cameras", 3, 3)
    tracks = track(setup, rig, timing.marks, timing.epochs.times, workers.progress)
    if not tracks.filled.shape[1]:
        raise InputError("No dot can be followed through the footage. Check `[dots]`, and the cameras' timing.")
    cells = cell_histories(project.cells, rig, tracks, workers.progress)
    warnings = [*project.warnings, *losses, *timing.warnings, *stations.warnings, *rig.warnings, *tracks.warnings]
    return Measurement(project, setup, timing, rig, tracks, cells, warnings)


def _camera_file(name: str) -> str:
    return f"cameras/{file_stem(name)}.json"


def _write(measurement: Measurement, summary: dict[str, Any], folder: ResultsFolder, ply: bool) -> None:
    tables = {name: make(measurement) for name, make in _TABLES.items()}
    for name, table in tables.items():
        write_csv(table, folder.stage(name))
    for index, name in enumerate(measurement.setup.names):
        folder.stage(_camera_file(name)).write_text(to_json(run_camera_document(measurement, index)), "utf-8")
    points = tables["points.csv"]
    for frame, rows in points.groupby("frame") if ply else ():
        columns = {name: rows[name].to_numpy() for name in (*POINT_COLUMNS, "id", "rays")}
        write_ply(folder.stage(f"ply/frame_{frame:06d}.ply"), columns, f"frame {frame}, in {summary['units']}")
    page = report_html(summary, points, tables["volumes.csv"], measurement.setup.calibrations, measurement.cells)
    folder.stage("report.html").write_text(page, "utf-8")
    folder.stage(SUMMARY).write_text(to_json(summary), "utf-8")
