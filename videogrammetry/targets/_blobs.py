"""Rough outlines of compact bright blobs of any size, under any lighting."""

import math

import cv2
import numpy as np

from videogrammetry._arrays import Floats, Image, Ints
from videogrammetry._jit import jit, jit_helper
from videogrammetry.targets._outlines import inside
from videogrammetry.targets._peaks import find_peaks, finest_level, halved

_COSINES, _SINES = np.cos(np.arange(12) * np.pi / 6), np.sin(np.arange(12) * np.pi / 6)
_RING = np.array([[2, 0], [2, 2], [0, 2], [-2, 2], [-2, 0], [-2, -2], [0, -2], [2, -2]])
_index = np.uint64  # an unsigned index needs no test for counting from the end
_SMALLEST_LEVEL = 12
_REACH = 5  # pixels of the level that seeds a blob
_TINY = 2.5  # the second moment about the centre of a disc that is 4.5 pixels across
_ROW, _START, _STOP, _PREVIOUS = range(4)  # of a run of pixels; the previous run is in the same row


def find_blobs(
    image: Image,
    contrast_over_noise: float,
    limit: int,
    skipped: Floats | None = None,
    crowded: bool = False,
    largest_px: float = np.inf,
) -> Floats:
    """Rows of x, y, the second moments xx, xy, yy, the inner level and the outer level; at most `limit` + 1.

    A peak in an image pyramid seeds a fill at half its own contrast, so no threshold is shared between blobs.
    None is seeded within the `skipped` outlines, nor sought beyond a radius of `largest_px`.
    The finest level costs most, and only adds tiny blobs with close neighbours: it is searched if those are expected
    (`crowded`), or if the other levels find tiny blobs.
    """
    image = image if image.dtype == np.uint8 else cv2.convertScaleAbs(image)
    search = (
        image,
        np.zeros(image.shape, np.uint8),
        max(contrast_over_noise * _noise_level(image), 8.0),
        np.empty((0, 1, 2)) if skipped is None else np.ascontiguousarray(skipped, float),
        limit + 1,
    )
    blobs = _with_more(np.empty((0, 7)), finest_level(image), 1, *search) if crowded else np.empty((0, 7))
    scale, level = 2, halved(image)
    while min(level.shape) >= _SMALLEST_LEVEL:
        blobs = _with_more(blobs, level, scale, *search)
        if scale > 0.4 * largest_px:
            break
        scale, level = 2 * scale, halved(level)
    if not crowded and _some_tiny(blobs):
        blobs = _with_more(blobs, finest_level(image), 1, *search)
    return _without_ripples(blobs, search[1])


@jit
def _some_tiny(blobs: Floats) -> bool:
    """Or too few to tell."""
    excess = 0.0
    for blob in blobs:
        excess += (blob[5] - blob[6]) * ((blob[2] + blob[4] < _TINY) - 0.1)
    return len(blobs) < 20 or excess > 0


@jit
def _without_ripples(blobs: Floats, claimed: Image) -> Floats:
    """A much stronger blob has taken over the ripples that sharpening or noise left inside it."""
    count = 0
    for i in range(len(blobs)):
        if claimed[int(blobs[i, 1] + 0.5), int(blobs[i, 0] + 0.5)] < 1.5 * (blobs[i, 5] - blobs[i, 6]):
            for k in range(7):
                blobs[count, k] = blobs[i, k]
            count += 1
    return blobs[:count]


@jit
def _noise_level(image: Image) -> float:
    """The sigma of pixel noise, from the median difference along a few rows; at least that of compressed footage."""
    counts, total = np.zeros(256, np.int64), 0
    for y in range(0, len(image), max(1, len(image) // 32)):
        for x in range(2, image.shape[1], 5):
            counts[abs(np.int64(image[y, x]) - np.int64(image[y, x - 2]))] += 1
            total += 1
    median = below = 0
    while 2 * (below + counts[median]) < total:
        below, median = below + counts[median], median + 1
    return max(1.05 * median, 0.7)


@jit
def _with_more(
    known: Floats, level: Image, scale: int, image: Image, claimed: Image, least: float, skipped: Floats, most: int
) -> Floats:
    """The `known` blobs and those that a level seeds. `claimed` holds the contrast of the blob at each pixel."""
    peaks = find_peaks(level, math.ceil(0.4 * least))
    blobs, count, reach = np.empty((min(len(known) + len(peaks), most), 7)), len(known), _REACH * scale
    places = np.empty((len(peaks), 2))
    for i in range(count):
        for k in range(7):
            blobs[i, k] = known[i, k]
    for i in range(len(peaks)):
        places[i, 0], places[i, 1] = peaks[i, 0] * scale, peaks[i, 1] * scale
    left_out = inside(places, skipped, 1.0)
    runs, last_runs = np.empty((16 * reach, 4), np.int64), np.full(2 * reach + 1, -1)
    ring = np.empty(16, np.int32)
    for peak in range(len(peaks)):
        peak_x, peak_y = peaks[peak, 0], peaks[peak, 1]
        x, y = peak_x * scale, peak_y * scale
        top = float(level[peak_y, peak_x])
        if count == len(blobs) or left_out[peak] or top < 1.7 * claimed[y, x]:
            continue
        for k in range(8):
            ring[k] = level[_index(peak_y + _RING[k, 1]), _index(peak_x + _RING[k, 0])]
        inner, outer = max(top, (top + image[y, x]) / 2), _ranked(ring, 8, 2)
        if inner - outer < max(0.7 * least, 1.7 * claimed[y, x]):
            continue
        beyond = _highest_beyond(level, peak_x, peak_y)
        if inner - beyond > 2 * (inner - outer):  # a ripple on a much stronger blob, which the next level will find
            continue
        outer = min(outer, beyond)
        if scale > 2:  # a cheap trial at this level spares most of the large fills
            found = _fill(level, peak_x, peak_y, (inner + outer) / 2, _REACH, runs, last_runs)
            size = _moments(runs, found, blobs[count]) if found else 0.0
            if not found or (scale > 4 and size > 12 and not _compact(size, blobs[count], 0.85)):
                continue
        count += _settle(image, claimed, x, y, inner, outer, least, reach, runs, last_runs, ring, blobs[count])
    return blobs[:count]


@jit_helper
def _highest_beyond(level: Image, x: int, y: int) -> float:
    """On a ring just beyond the reach of this level's fills."""
    if not (6 <= x < level.shape[1] - 6 and 6 <= y < level.shape[0] - 6):
        return np.inf
    highest = 0.0
    for k in range(8):
        highest = max(highest, float(level[y + (3 - k % 2) * _RING[k, 1], x + (3 - k % 2) * _RING[k, 0]]))
    return highest


@jit_helper
def _settle(
    image: Image, claimed: Image, x: int, y: int, inner: float, outer: float, least: float, reach: int,
    runs: Ints, last_runs: Ints, ring: Ints, blob: Floats,
) -> bool:  # fmt: skip
    """Fill until the threshold lies midway between the blob's own levels, then claim its pixels."""
    for _ in range(4):
        threshold = (inner + outer) / 2
        count = _fill(image, x, y, threshold, reach, runs, last_runs)
        size = _moments(runs, count, blob) if count else 0
        if size < 3 or (size > 400 and not _compact(size, blob, 0.88)):
            return False
        contrast = inner - outer
        inner, outer = _around(image, blob, 0.3, 0.0, ring), _around(image, blob, 1.25, 1.5, ring)
        if size < 25:  # the dot of a small coded target has only a narrow gap round it
            outer = min(outer, _around(image, blob, 1.2, 0.7, ring))
        if not inner - outer >= least:
            return False
        if abs((inner + outer) / 2 - threshold) < 0.12 * (inner - outer):
            blob[5], blob[6] = inner, outer
            return _claim(claimed, runs, count, contrast, inner - outer)
    return False


@jit_helper
def _compact(area: float, blob: Floats, least_share: float) -> bool:
    """Whether the blob covers enough of the ellipse with its moments."""
    return area > least_share * 4 * np.pi * math.sqrt(blob[2] * blob[4] - blob[3] ** 2)


@jit_helper
def _claim(claimed: Image, runs: Ints, count: int, bid: float, contrast: float) -> bool:
    """Unless a rival of like contrast holds an end or the middle of a run."""
    rival = np.uint8(0)
    for k in range(count):
        row, start, last = _index(runs[k, _ROW]), runs[k, _START], runs[k, _STOP] - 1
        rival = max(
            rival, claimed[row, _index(start)], claimed[row, _index((start + last) >> 1)], claimed[row, _index(last)]
        )
    if 1.7 * rival >= bid:
        return False
    for k in range(count):
        row = _index(runs[k, _ROW])
        for column in range(_index(runs[k, _START]), _index(runs[k, _STOP])):
            claimed[row, column] = np.uint8(contrast)
    return True


@jit_helper
def _ranked(values: Ints, count: int, rank: int) -> float:
    """The value that sorting the first `count` would put at `rank`. Bubbling needs no branches."""
    for settled in range(rank + 1):
        lowest = values[settled]
        for i in range(settled + 1, count):
            lowest, values[i] = min(lowest, values[i]), max(lowest, values[i])
    return float(lowest)


@jit_helper
def _fill(image: Image, x: int, y: int, threshold: float, reach: int, runs: Ints, last_runs: Ints) -> int:
    """List the connected pixels above `threshold` as runs; none if they touch `reach` or the image's edge."""
    left, right = max(x - reach, 0), min(x + reach, image.shape[1] - 1)
    top, bottom = max(y - reach, 0), min(y + reach, image.shape[0] - 1)
    floor = np.uint8(threshold)
    count, done, row, column, stop = 0, 0, y, x, x + 1
    bounded = True
    while bounded:
        line, slot = _index(row), _index(row - top)
        while column < stop and bounded:
            run = last_runs[slot]
            while run >= 0 and not runs[_index(run), _START] <= column < runs[_index(run), _STOP]:
                run = runs[_index(run), _PREVIOUS]
            if run >= 0:
                column = runs[_index(run), _STOP]
            elif image[line, _index(column)] > floor:
                start = column
                while start > left and image[line, _index(start - 1)] > floor:
                    start -= 1
                while column <= right and image[line, _index(column)] > floor:
                    column += 1
                runs[count, _ROW], runs[count, _START], runs[count, _STOP] = row, start, column
                runs[count, _PREVIOUS], last_runs[slot] = last_runs[slot], count
                count += 1
                bounded = left < start and column <= right and top < row < bottom and count < len(runs)
            column += 1
        if done == 2 * count:
            break
        run = done >> 1  # each run is looked at twice: for the row above it, and for the row below
        row, column, stop = (
            runs[_index(run), _ROW] + 2 * (done & 1) - 1,
            runs[_index(run), _START],
            runs[_index(run), _STOP],
        )
        done += 1
    for run in range(count):
        last_runs[runs[run, _ROW] - top] = -1
    return count if bounded else 0


@jit_helper
def _moments(runs: Ints, count: int, blob: Floats) -> float:
    """Set the blob's centre and second moments, and return its area."""
    size = x = y = xx = xy = yy = 0.0
    for k in range(count):
        length = float(runs[k, _STOP] - runs[k, _START])
        u, v = runs[k, _START] - runs[0, _START] + (length - 1) / 2, float(runs[k, _ROW] - runs[0, _ROW])
        size, x, y = size + length, x + length * u, y + length * v
        xx, xy, yy = xx + length * (u * u + length * length * (1 / 12)), xy + length * u * v, yy + length * v * v
    x, y = x / size, y / size
    blob[0], blob[1] = runs[0, _START] + x, runs[0, _ROW] + y
    blob[2], blob[3], blob[4] = xx / size - x * x, xy / size - x * y, yy / size - y * y + 1 / 12
    return size


@jit_helper
def _around(image: Image, blob: Floats, fraction: float, margin: float, ring: Ints) -> float:
    """The median level `margin` pixels outside an ellipse of `fraction` times the blob's size."""
    root = math.sqrt(blob[2] * blob[4] - blob[3] ** 2)
    norm = 2 / math.sqrt(blob[2] + blob[4] + 2 * root)
    for k in range(6):
        u = norm * ((blob[2] + root) * _COSINES[k] + blob[3] * _SINES[k])
        v = norm * (blob[3] * _COSINES[k] + (blob[4] + root) * _SINES[k])
        stretch = fraction + margin / math.sqrt(u * u + v * v) if margin else fraction
        for side in range(2):
            column = min(max(int(blob[0] + stretch * u + 0.5), 0), image.shape[1] - 1)
            row = min(max(int(blob[1] + stretch * v + 0.5), 0), image.shape[0] - 1)
            ring[2 * k + side], stretch = image[_index(row), _index(column)], -stretch
    return _ranked(ring, 12, 6)
