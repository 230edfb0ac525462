"""The marking stage. Each stretch of footage is decoded once, marked, and cached."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from videogrammetry._errors import InputError
from videogrammetry._wording import ranges
from videogrammetry.adjustment._resection import ray_slopes
from videogrammetry.calibration._result import Calibration
from videogrammetry.footage._sources import Footage
from videogrammetry.footage._video import Video
from videogrammetry.optics._camera import Camera
from videogrammetry.pipeline._cache import Arrays, Cache
from videogrammetry.pipeline._project import Source
from videogrammetry.pipeline._workers import Workers
from videogrammetry.targets._marking import mark_image
from videogrammetry.targets._marks import CodedMarks, Dots, Marks

_STRETCH = 25  # frames
_PARTS = {"dots": Dots, "coded": CodedMarks}


def mark_footage(
    sources: Sequence[Source],
    calibrations: Sequence[Calibration],
    hashes: Mapping[Path, str],
    cache: Cache,
    workers: Workers,
) -> tuple[list[list[Marks]], list[str]]:
    """Each camera's marks, frame by frame, and warnings. A frame that cannot be read has none."""
    tasks, owners = [], []
    for index, (source, calibration) in enumerate(zip(sources, calibrations, strict=True)):
        footage, camera = source.footage, calibration.camera
        for start, stop in _stretches(footage):
            pages = [(footage.path, 0)] if isinstance(footage, Video) else footage.pages[start:stop]
            content = [(hashes[path], page) for path, page in pages]
            inputs = content, start, stop, footage.size, footage.options, source.marking, camera.lens, camera.port
            tasks.append(partial(cache.get, "marks", inputs, partial(_mark, source, camera, start, stop)))
            owners.append(index)
    found: list[dict[int, Marks]] = [{} for _ in sources]
    for index, arrays in zip(owners, workers.run("Marking footage", tasks), strict=True):
        found[index] |= _unpacked(arrays)
    warnings = [warning for source, own in zip(sources, found, strict=True) for warning in _losses(source, own)]
    return [
        [own.get(k, Marks()) for k in range(len(s.footage))] for s, own in zip(sources, found, strict=True)
    ], warnings


def _stretches(footage: Footage) -> list[tuple[int, int]]:
    """A video's stretches start on key frames, so that none is decoded twice."""
    starts = [0]
    for start in np.sort(footage.key_frames).tolist() if isinstance(footage, Video) else range(len(footage)):
        if start >= starts[-1] + _STRETCH:
            starts.append(start)
    return list(pairwise([*starts, len(footage)]))


def _mark(source: Source, camera: Camera, start: int, stop: int) -> Arrays:
    straighten = partial(ray_slopes, camera)
    marks = {k: mark_image(image, source.marking, straighten)[0] for k, image in source.footage.frames(start, stop)}
    arrays = {"frames": np.array(list(marks), int)}
    for part, kind in _PARTS.items():
        rows = [getattr(frame, part) for frame in marks.values()]
        arrays[part] = np.cumsum([0, *map(len, rows)])
        for field in fields(kind):
            arrays[f"{part}.{field.name}"] = np.concatenate([getattr(own, field.name) for own in [kind(), *rows]])
    return arrays


def _unpacked(arrays: Arrays) -> dict[int, Marks]:
    parts = [
        [
            kind(*(arrays[f"{part}.{f.name}"][start:stop] for f in fields(kind)))
            for start, stop in pairwise(arrays[part])
        ]
        for part, kind in _PARTS.items()
    ]
    return {frame: Marks(*own) for frame, *own in zip(arrays["frames"].tolist(), *parts, strict=True)}


def _losses(source: Source, found: Mapping[int, Marks]) -> list[str]:
    footage, name, warnings = source.footage, source.keys.name, []
    if not found:
        raise InputError(
            f"No frame of {name}'s footage, {footage.files[0]}, can be read. Copy it from the camera again."
        )
    if not any(len(marks.dots) for marks in found.values()):
        raise InputError(
            f"No dots are found in {name}'s footage. Check `dots.polarity`, and try `videogrammetry mark`."
        )
    if lost := [k for k in range(len(footage)) if k not in found]:
        warnings.append(
            f"{name}'s frames {ranges(lost)} are damaged and left out; the first is {footage.label(lost[0])}."
        )
    if isinstance(footage, Video) and footage.cut_short:
        warnings.append(f"{name}'s video {footage.path.name} is truncated: it ends after {len(footage)} frames.")
    return warnings
