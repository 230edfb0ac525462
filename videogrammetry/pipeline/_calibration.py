"""The calibration stage."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from videogrammetry._errors import InputError, blamed
from videogrammetry.calibration._calibrate import LEAST_VIEWS, Housing, calibrate_views, port_sigmas
from videogrammetry.calibration._result import Calibration
from videogrammetry.calibration._views import View, find_view, pick_views
from videogrammetry.footage._sources import Footage
from videogrammetry.footage._video import Video
from videogrammetry.formats._camera_file import calibration_from, camera_document, in_units
from videogrammetry.formats._json import to_json
from videogrammetry.pipeline._cache import Arrays, Cache, cached
from videogrammetry.pipeline._definitions import index_of
from videogrammetry.pipeline._project import Project, Source
from videogrammetry.pipeline._workers import Workers
from videogrammetry.targets._boards import Board

_FRAMES_TRIED = 160
_VIEWS_FROM_VIDEO = 30
_MOST_VIEWS = 60


def begin_calibration(
    footage: Footage, board: Board, housing: Housing | None, units: str, workers: Workers, stage: str = "Calibrating"
) -> Callable[[], Calibration]:
    """Set the workers to finding the board. What is returned waits for them, and solves."""
    wanted = np.unique(np.linspace(0, len(footage) - 1, _FRAMES_TRIED).round().astype(int)).tolist()
    size = 20 if isinstance(footage, Video) else 1
    tasks = [partial(_views_in, footage, board, wanted[i : i + size]) for i in range(0, len(wanted), size)]
    batches = workers.stream(stage, tasks)
    return lambda: _solved(footage, board, housing, units, wanted, [view for batch in batches for view in batch])


def _views_in(footage: Footage, board: Board, frames: list[int]) -> list[View]:
    spans = [(frames[0], frames[-1] + 1)] if isinstance(footage, Video) else [(k, k + 1) for k in frames]
    images = ((k, image) for span in spans for k, image in footage.frames(*span) if k in frames)
    return [view for k, image in images if (view := find_view(footage.label(k), image, board))]


def _solved(
    footage: Footage, board: Board, housing: Housing | None, units: str, wanted: list[int], views: list[View]
) -> Calibration:
    filmed = isinstance(footage, Video) or len(footage) > _MOST_VIEWS
    if len(views) < max(LEAST_VIEWS, len(wanted) / 3 * (not filmed)):
        raise _not_found(footage, board, len(views))
    if filmed:
        views = pick_views(views, board, _VIEWS_FROM_VIDEO if isinstance(footage, Video) else _MOST_VIEWS)
    with blamed(_where(footage)):
        calibration = calibrate_views(views, board, footage.size, housing, units)
    unused = [] if filmed else [footage.label(k) for k in wanted if footage.label(k) not in calibration.images]
    if not unused:
        return calibration
    listed = ", ".join(unused[:6]) + (f" and {len(unused) - 6} more" if unused[6:] else "")
    return replace(calibration, warnings=(f"the board is not found, or does not fit, in {listed}.",))


def _where(footage: Footage) -> str:
    files = footage.files
    return str(files[0]) if len(files) == 1 else f"{files[0]} to {files[-1].name}"


def _not_found(footage: Footage, board: Board, found: int) -> InputError:
    probes = np.unique(np.linspace(0, len(footage) - 1, 5).astype(int)).tolist()
    hints = (board.diagnose(image) for k in probes for _, image in footage.frames(k, k + 1))
    hint = next(filter(None, hints), "Check the board's type, its count of squares and its dictionary.")
    return InputError(
        f"The board is found in {found} of the {len(footage)} images of {_where(footage)}: too few. {hint}"
    )


def calibrate_cameras(
    project: Project, hashes: Mapping[Path, str], cache: Cache, workers: Workers
) -> list[Calibration]:
    """One a camera. Cameras that name the same calibration, with the same housing, get the same object."""
    begun: dict[object, Callable[[], Calibration]] = {}
    identities = []
    for source in project.sources:
        given = source.calibration
        identities.append((given if isinstance(given, Calibration) else (given.files, given.options), source.housing))
        if identities[-1] not in begun:
            begun[identities[-1]] = (
                partial(_fitted_to, given, source, project)
                if isinstance(given, Calibration)
                else _from_images(given, source, project, hashes, cache, workers)
            )
    done = {identity: finish() for identity, finish in begun.items()}
    return [done[identity] for identity in identities]


def _from_images(
    images: Footage, source: Source, project: Project, hashes: Mapping[Path, str], cache: Cache, workers: Workers
) -> Callable[[], Calibration]:
    board, units = project.board, project.keys.units
    assert board is not None
    inputs = [(path.name, hashes[path]) for path in images.files], images.options, board, source.housing, units
    entry = cache.entry("camera", inputs)
    begin = partial(begin_calibration, images, board, source.housing, units, workers, f"Calibrating {source.keys.name}")
    # The workers look for the next camera's boards while this one's is solved.
    finish = begin() if workers.apart and not entry.exists() else lambda: begin()()

    def compute() -> Arrays:
        return {"json": np.frombuffer(to_json(camera_document(finish())).encode(), np.uint8)}

    return lambda: calibration_from(json.loads(cached(entry, compute)["json"].tobytes()))


def _fitted_to(saved: Calibration, source: Source, project: Project) -> Calibration:
    """A saved calibration in this project's units and water."""
    name, stated = source.keys.name, source.keys.housing
    saved = in_units(saved, project.keys.units)
    camera = replace(saved.camera, size=source.footage.size)
    if camera.port is None and source.housing:
        covariance = np.zeros((12, 12))
        covariance[:9, :9], covariance[9:, 9:] = (
            saved.covariance,
            np.diag(port_sigmas(source.housing, saved.units) ** 2),
        )
        note = (
            "its camera file has no port, so it is taken as made in air. If it was made under water, remove `housing`."
        )
        camera = replace(camera, port=source.housing)
        return replace(saved, camera=camera, covariance=covariance, warnings=(*saved.warnings, note))
    if camera.port and (source.keys.window or (stated and type(source.housing) is not type(camera.port))):
        raise InputError(
            f"{name}'s camera file has another port than the project gives it. Check `housing` and `window`."
        )
    if camera.port and project.keys.water.model_fields_set:
        camera = replace(camera, port=replace(camera.port, water_index=index_of(project.keys.water)))
    return replace(saved, camera=camera)
