"""A results folder, written out for other programs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from videogrammetry._arrays import Floats, quadrilaterals
from videogrammetry._errors import InputError
from videogrammetry._progress import Progress, silent
from videogrammetry.footage._epochs import frame_interval
from videogrammetry.footage._writing import write_video
from videogrammetry.formats._meshes import write_pcd, write_stl
from videogrammetry.formats._series import Variable, write_mat, write_netcdf
from videogrammetry.formats._surface_files import StoredSurface
from videogrammetry.formats._vtk import grid_mesh, write_collection
from videogrammetry.pipeline._files import file_stem
from videogrammetry.pipeline._folder import SUMMARY, ResultsFolder
from videogrammetry.pipeline._result_tables import CLOUD_COLUMNS, write_cloud, write_csv
from videogrammetry.pipeline._results import (
    Results,
    load_results,
    mesh_of,
    motion_of,
    motion_table,
    paths_of,
    reference_row,
    stored_surfaces,
    viewpoint,
)
from videogrammetry.pipeline._tracks_film import tracks_films
from videogrammetry.report._films import SURFACE_SIZE, surface_pictures
from videogrammetry.surfaces._paths import Paths, triangles

EXPORTS = "exports"
_UNITS = {"_m_s": "m s-1", "_m_s2": "m s-2", "_per_m": "m-1", "_m3": "m3", "_m3_s": "m3 s-1", "_m2": "m2"}


@dataclass(frozen=True, eq=False)
class _Export:
    results: Results
    rows: slice
    reference: int | None
    stage: Callable[[str], Path]

    @cached_property
    def paths(self) -> Paths:
        whole = paths_of(self.results)
        parts = ("frames", "times_s", "points", "sigmas", "rays")
        return replace(whole, **{name: getattr(whole, name)[self.rows] for name in parts})

    @cached_property
    def motion(self) -> dict[str, Floats]:
        return {name: values[self.rows] for name, values in motion_of(self.results, self.reference).items()}

    @property
    def clock(self) -> Floats:
        return self.paths.times_s if np.isfinite(self.paths.times_s).all() else self.paths.frames.astype(float)

    @property
    def frame_rate(self) -> float:
        """Slow footage is played faster, and fast footage in slow motion."""
        return float(np.clip(1 / frame_interval(self.clock), 5, 60))

    def membranes(self, cell: str, surface: StoredSurface) -> Iterator[tuple[int, Floats]]:
        """The epochs that have a surface, each with its row of `paths`."""
        frames = self.results.volumes.query("cell == @cell")["frame"].to_numpy()
        for row, frame in enumerate(self.paths.frames):
            if np.isfinite(membrane := surface.at(int(frames.searchsorted(frame)))).all():
                yield row, membrane

    def clouds(self) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
        table = self.results.points
        for frame, rows in table[table["frame"].isin(self.paths.frames)].groupby("frame"):
            yield frame, {name: rows[name].to_numpy() for name in CLOUD_COLUMNS}

    def variables(self) -> dict[str, Variable]:
        paths, length, each = self.paths, self.results.summary["units"], ("time", "id", "axis")
        variables = {
            "time": Variable(("time",), self.clock, "s" if np.isfinite(paths.times_s).all() else "frames"),
            "frame": Variable(("time",), paths.frames),
            "id": Variable(("id",), paths.ids),
            "axis": Variable(("axis",), np.array(list("xyz"))),
            "xyz": Variable(each, paths.points, length),
            "sigma": Variable(each, paths.sigmas, length),
            "rays": Variable(each[:2], paths.rays),
        }
        for name, values in self.motion.items():
            variables[name] = Variable(each[: values.ndim], values, length if name == "displacement" else _units(name))
        if cells := [cell["name"] for cell in self.results.summary["cells"]]:
            variables["cell"], table = Variable(("cell",), np.array(cells)), self.results.volumes
            for name in ("volume_m3", "volume_sigma_m3", "flow_m3_s", "area_m2"):
                if name in table:
                    values = table.pivot(index="frame", columns="cell", values=name).loc[paths.frames, cells]
                    variables[name] = Variable(("time", "cell"), values.to_numpy(float), _units(name))
        return variables


def _units(name: str) -> str:
    return next((units for ending, units in _UNITS.items() if name.endswith(ending)), "1")


def _paraview(job: _Export) -> None:
    points, surfaces, clock, frames, eye = [], [], job.clock, job.paths.frames, viewpoint(job.results)
    for row, frame in enumerate(frames):
        points.append((clock[row], 0, f"points/frame_{frame:06d}.vtp"))
        mesh_of(job.paths, row, job.motion).save(job.stage(f"paraview/{points[-1][2]}"))
    write_collection(job.stage("paraview/points.pvd"), points)
    for part, (cell, surface) in enumerate(stored_surfaces(job.results).items()):
        grid_mesh(surface.cradle, surface.cradle, eye).save(job.stage(f"paraview/cradles/{file_stem(cell)}.vts"))
        for row, membrane in job.membranes(cell, surface):
            surfaces.append((clock[row], part, f"surfaces/{file_stem(cell)}_{frames[row]:06d}.vts"))
            grid_mesh(membrane, surface.cradle, eye).save(job.stage(f"paraview/{surfaces[-1][2]}"))
    if surfaces:
        write_collection(job.stage("paraview/surfaces.pvd"), sorted(surfaces))


def _ply(job: _Export) -> None:
    for frame, vertices in job.clouds():
        write_cloud(job.stage("ply/frame").parent, job.results.summary["units"], frame, vertices)


def _pcd(job: _Export) -> None:
    for frame, vertices in job.clouds():
        write_pcd(job.stage(f"pcd/frame_{frame:06d}.pcd"), vertices)


def _stl(job: _Export) -> None:
    """Each cell's fitted surface; without cells, the dots joined by triangles. The facets face the cameras."""
    surfaces, frames, eye = stored_surfaces(job.results), job.paths.frames, viewpoint(job.results)

    def write(name: str, facets: Floats) -> None:
        write_stl(job.stage(f"stl/{name}.stl"), facets if eye[2] > facets[..., 2].mean() else facets[:, ::-1])

    for cell, surface in surfaces.items():
        for row, grid in job.membranes(cell, surface):
            write(f"{file_stem(cell)}_{frames[row]:06d}", quadrilaterals(grid)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, 3))
    for frame, points in zip(frames, job.paths.points, strict=True) if not surfaces else ():
        if len(corners := triangles(points)):
            write(f"dots_{frame:06d}", points[corners])


def _csv(job: _Export) -> None:
    write_csv(motion_table(job.results, job.paths, job.motion), job.stage("motion.csv"))


def _parquet(job: _Export) -> None:
    volumes = job.results.volumes[job.results.volumes["frame"].isin(job.paths.frames)]
    for name, table in (("points", motion_table(job.results, job.paths, job.motion)), ("volumes", volumes.copy())):
        table.attrs = {"units": job.results.summary["units"]}
        table.to_parquet(job.stage(f"{name}.parquet"), index=False)


def _netcdf(job: _Export) -> None:
    write_netcdf(job.stage("motion.nc"), job.variables(), job.results.summary["name"])


def _mat(job: _Export) -> None:
    # `axis` and `cell` are functions in MATLAB, which loading these names would hide.
    variables = {name: variable for name, variable in job.variables().items() if name != "axis"}
    write_mat(job.stage("motion.mat"), {"cell_names" if name == "cell" else name: v for name, v in variables.items()})


def _surface_video(job: _Export) -> None:
    origin = paths_of(job.results).measured[reference_row(job.results, job.reference)]
    pictures = surface_pictures(job.paths, origin, viewpoint(job.results), job.results.summary["units"])
    write_video(job.stage("surface.mp4"), pictures, SURFACE_SIZE, job.frame_rate, quick=True)


def _tracks_video(job: _Export) -> None:
    for name, size, pictures in tracks_films(job.results, job.paths):
        write_video(job.stage(f"tracks_{file_stem(name)}.mp4"), pictures, size, job.frame_rate, quick=True)


_WRITERS = {
    writer.__name__[1:].replace("_", "-"): writer
    for writer in (_paraview, _ply, _pcd, _stl, _csv, _parquet, _netcdf, _mat, _surface_video, _tracks_video)
}


def known_formats(formats: str | Sequence[str]) -> list[str]:
    names = [name.lower() for name in ([formats] if isinstance(formats, str) else formats)]
    for name in set(names) - {"all", *_WRITERS}:
        raise InputError(f"`{name}` is not a format. Choose among {', '.join(_WRITERS)} and all.")
    return [name for name in _WRITERS if name in names or "all" in names]


def export(
    results: Results | str | Path,
    formats: str | Sequence[str],
    out: str | Path | None = None,
    *,
    reference: int | None = None,
    frames: tuple[int, int] | None = None,
    progress: Progress = silent,
) -> list[Path]:
    """Write a run's results in other `formats` to `out`, by default its folder's `exports`. Returns what is new there.

    The formats are paraview, ply, pcd, stl, csv, parquet, netcdf, mat, surface-video and tracks-video, or all.
    Displacement and strain are against the frame `reference`. `frames` are the first and the last to write.
    """
    names = known_formats(formats)
    results = results if isinstance(results, Results) else load_results(results)
    known = paths_of(results).frames
    rows = slice(known.searchsorted(frames[0]), known.searchsorted(frames[1], "right")) if frames else slice(None)
    if not len(known[rows]):
        raise InputError(f"There are no points in those frames. The run has frames {known[0]} to {known[-1]}.")
    folder = ResultsFolder(Path(out) if out else results.folder / EXPORTS, [])
    if (folder.path / SUMMARY).exists():
        raise InputError(f"{folder.path} holds a run's own results. Choose another `--out`.")
    job = _Export(results, rows, reference, folder.stage)
    with folder.held():
        for done, name in enumerate(names):
            progress("Exporting", done, len(names))
            _WRITERS[name](job)
        progress("Exporting", len(names), len(names))
        return folder.add()
