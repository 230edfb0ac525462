"""Rough outlines of compact bright blobs of any size, under any lighting."""

import cv2
import numpy as np

from videogrammetry._arrays import Floats, Image, Ints
from videogrammetry._jit import jit, jit_helper

_SMALLEST_LEVEL = 12
_NEIGHBOURS = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])
_COSINES, _SINES = np.cos(np.arange(12) * np.pi / 6), np.sin(np.arange(12) * np.pi / 6)
_RING = np.array([[2, 0], [2, 2], [0, 2], [-2, 2], [-2, 0], [-2, -2], [0, -2], [2, -2]])


def noise_level(image: Image) -> float:
    """The sigma of pixel noise, from differences along a few rows; at least that of compressed footage."""
    rows = image[:: max(1, len(image) // 32)].astype(np.float32)
    return max(float(np.median(np.abs(rows[:, 2:] - rows[:, :-2]))) * 1.05, 0.7)


def find_blobs(image: Image, min_contrast: float, limit: int) -> Floats:
    """Rows of x, y, the second moments xx, xy, yy, the inner level and the outer level; at most `limit` + 1.

    A peak in an image pyramid seeds a fill at half its own contrast, so no threshold is shared between blobs.
    """
    claimed = np.zeros(image.shape, np.uint8)  # the contrast of the blob that holds each pixel
    blobs = np.empty((limit + 1, 7))
    count, scale, level = 0, 1, cv2.GaussianBlur(image, (3, 3), 0)
    while min(level.shape) >= _SMALLEST_LEVEL or scale == 1:
        count = _outline(image, level, _peaks(level, 0.4 * min_contrast), scale, min_contrast, claimed, blobs, count)
        level, scale = cv2.pyrDown(image if scale == 1 else level), 2 * scale
    blobs = blobs[:count]
    # A much stronger blob has taken over the ripples that sharpening or noise left inside it.
    columns, rows = np.rint(blobs[:, :2]).astype(int).T
    return blobs[claimed[rows, columns] < 1.5 * (blobs[:, 5] - blobs[:, 6])]


@jit
def _peaks(level: Image, threshold: float) -> Ints:
    """Local maxima that fall away in every direction, which those on an edge or a line do not."""
    peaks = []
    rises = np.zeros(level.shape[1], np.bool_)
    least = np.float32(2 * threshold)
    for y in range(2, level.shape[0] - 2):
        above, row, below = level[y - 2], level[y], level[y + 2]
        any_rise = False
        for x in range(level.shape[1] - 4):  # free of branches, so that it runs on whole vectors
            twice = np.float32(2) * np.float32(row[x + 2]) - least
            rises[x] = (twice > np.float32(row[x]) + np.float32(row[x + 4])) & (
                twice > np.float32(above[x + 2]) + np.float32(below[x + 2])
            )
            any_rise |= rises[x]
        if not any_rise:
            continue
        for x in range(2, level.shape[1] - 2):
            if rises[x - 2]:
                twice = 2.0 * row[x] - least
                peak = twice > 1.0 * above[x - 2] + below[x + 2] and twice > 1.0 * above[x + 2] + below[x - 2]
                for j in range(y - 1, y + 2):
                    for i in range(x - 1, x + 2):
                        peak = peak and level[j, i] <= row[x]
                if peak:
                    peaks.append(y * level.shape[1] + x)
    return np.array(peaks)


@jit
def _outline(
    image: Image,
    level: Image,
    peaks: Ints,
    scale: int,
    min_contrast: float,
    claimed: Image,
    blobs: Floats,
    count: int,
) -> int:
    reach = 5 * scale
    queue = np.empty(((2 * reach + 1) ** 2, 2), np.int64)
    visited = np.zeros((2 * reach + 1, 2 * reach + 1), np.bool_)
    ring, unclaimed = np.empty(12), np.zeros(level.shape if scale > 2 else (0, 0), np.uint8)
    for peak in peaks:
        peak_y, peak_x = divmod(peak, level.shape[1])
        x, y = peak_x * scale, peak_y * scale
        if count == len(blobs):
            break
        for k in range(8):
            ring[k] = level[peak_y + _RING[k, 1], peak_x + _RING[k, 0]]
        outer, inner = (
            _ranked(ring, 8, 2),
            max(float(level[peak_y, peak_x]), 0.5 * level[peak_y, peak_x] + 0.5 * image[y, x]),
        )
        if inner - outer < max(0.7 * min_contrast, 1.7 * claimed[y, x]):
            continue
        if scale > 2 and not _fill(level, unclaimed, peak_x, peak_y, inner, outer, 5, queue, visited):
            continue  # a cheap trial at this level spares most of the large fills
        blob = blobs[count]
        for _ in range(4):
            threshold = (inner + outer) / 2
            size = _fill(image, claimed, x, y, inner, outer, reach, queue, visited)
            if size < 3:
                break
            _moments(queue, size, blob)
            inner, outer = _around(image, blob, 0.3, 0.0, ring), _around(image, blob, 1.25, 1.5, ring)
            if size < 25:  # the dot of a small coded target has only a narrow gap round it
                outer = min(outer, _around(image, blob, 1.2, 0.7, ring))
            if not inner - outer >= min_contrast:
                break
            if abs((inner + outer) / 2 - threshold) < 0.12 * (inner - outer):
                for k in range(size):
                    claimed[queue[k, 1], queue[k, 0]] = min(inner - outer, 255)
                blob[5], blob[6] = inner, outer
                count += 1
                break
    return count


@jit_helper
def _ranked(values: Floats, count: int, rank: int) -> float:
    """Sort the first `count` values in place and return one."""
    for i in range(1, count):
        while i and values[i - 1] > values[i]:
            values[i - 1], values[i] = values[i], values[i - 1]
            i -= 1
    return values[rank]


@jit_helper
def _fill(
    image: Image, claimed: Image, x: int, y: int, inner: float, outer: float, reach: int, queue: Image, visited: Image
) -> int:
    """List the connected pixels nearer `inner` than `outer`; none if they touch `reach`, the edge or a rival blob."""
    threshold = (inner + outer) / 2
    if not image[y, x] > threshold:
        return 0
    queue[0, 0], queue[0, 1] = x, y
    visited[reach, reach] = True
    size, done, bounded = 1, 0, True
    while done < size and bounded:
        u, v = queue[done, 0], queue[done, 1]
        done += 1
        bounded = max(abs(u - x), abs(v - y)) < reach and 0 < u < image.shape[1] - 1 and 0 < v < image.shape[0] - 1
        bounded = bounded and 1.7 * claimed[v, u] < inner - outer
        if bounded:
            for k in range(4):
                i, j = u + _NEIGHBOURS[k, 0], v + _NEIGHBOURS[k, 1]
                if image[j, i] > threshold and not visited[j - y + reach, i - x + reach]:
                    visited[j - y + reach, i - x + reach] = True
                    queue[size, 0], queue[size, 1] = i, j
                    size += 1
    for k in range(size):
        visited[queue[k, 1] - y + reach, queue[k, 0] - x + reach] = False
    return size if bounded else 0


@jit_helper
def _moments(pixels: Image, size: int, blob: Floats) -> None:
    x = y = xx = xy = yy = 0.0
    for k in range(size):
        u, v = pixels[k, 0] - pixels[0, 0], pixels[k, 1] - pixels[0, 1]
        x, y, xx, xy, yy = x + u, y + v, xx + u * u, xy + u * v, yy + v * v
    x, y = x / size, y / size
    blob[0], blob[1] = pixels[0, 0] + x, pixels[0, 1] + y
    blob[2], blob[3], blob[4] = xx / size - x * x + 1 / 12, xy / size - x * y, yy / size - y * y + 1 / 12


@jit_helper
def _around(image: Image, blob: Floats, fraction: float, margin: float, ring: Floats) -> float:
    """The median level `margin` pixels outside an ellipse of `fraction` times the blob's size."""
    root = np.sqrt(blob[2] * blob[4] - blob[3] ** 2)
    norm = 2 / np.sqrt(blob[2] + blob[4] + 2 * root)
    for k in range(12):
        cosine, sine = _COSINES[k], _SINES[k]
        u = norm * ((blob[2] + root) * cosine + blob[3] * sine)
        v = norm * (blob[3] * cosine + (blob[4] + root) * sine)
        stretch = fraction + margin / np.sqrt(u * u + v * v)
        column = min(max(int(blob[0] + stretch * u + 0.5), 0), image.shape[1] - 1)
        row = min(max(int(blob[1] + stretch * v + 0.5), 0), image.shape[0] - 1)
        ring[k] = image[row, column]
    return _ranked(ring, 12, 6)
