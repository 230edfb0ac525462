"""The centre and shape of a blob, to a small fraction of a pixel.

Each pixel's cover is its level between two planes, one fitted inside the rim and one outside, which takes out
sloping light. Cover is cut off near 0 and 1, so noise away from the rim counts for nothing. Every step is symmetric
about the centre, so gamma and saturation change the size that is found, and not the centre. On compressed footage
this beats fitting a model of the edge, because codecs spend their bits on the coarse pattern first.
"""

import numpy as np

from videogrammetry._arrays import Floats, Image
from videogrammetry._jit import jit, jit_helper

X, Y, XX, XY, YY, CONTRAST, RAMP, NOISE, LOPSIDED, SQUARE, FILL = range(11)
"""The columns: centre; second moments of the ellipse; contrast; width of the edge in pixels; noise over contrast;
the rim's three-lobed and four-lobed departures from an ellipse, over its radius; area over the ellipse's area."""

_CUT = 0.12
_SLOPE_SIGMA = 0.01  # of the contrast, per pixel; keeps a small dot's slope from following its noise
_DX, _DY, _DEPTH, _LEVEL = range(4)


@jit
def measure_blobs(image: Image, blobs: Floats) -> Floats:
    """One row (11,) for each of `blobs`, as `find_blobs` gives them; NaN where the rim leaves the image."""
    rows = np.full((len(blobs), 11), np.nan)
    pixels = np.empty((1024, 4))
    for i in range(len(blobs)):
        row = rows[i]
        row[:5], row[CONTRAST], row[RAMP] = blobs[i, :5], blobs[i, 5] - blobs[i, 6], 2.0
        for _ in range(4):
            x, y, ramp = row[X], row[Y], max(row[RAMP], 1.5)
            margin = ramp + 1.2 + 0.2 * (row[XX] * row[YY] - row[XY] ** 2) ** 0.25
            half_width, half_height = 2 * np.sqrt(row[XX]), 2 * np.sqrt(row[YY])
            if not (
                half_width + 0.3 * ramp < x < image.shape[1] - 1 - half_width - 0.3 * ramp
                and half_height + 0.3 * ramp < y < image.shape[0] - 1 - half_height - 0.3 * ramp
            ):
                row[:] = np.nan
                break
            needed = int((2 * (half_width + margin) + 3) * (2 * (half_height + margin) + 3))
            if needed > len(pixels):
                pixels = np.empty((needed, 4))
            count = _gather(image, row, half_width + margin, half_height + margin, margin, pixels)
            _measure(pixels, count, ramp, blobs[i, 5], blobs[i, 6], row)
            if abs(row[X] - x) < 0.3 and abs(row[Y] - y) < 0.3 and row[RAMP] < 1.3 * ramp:
                break
    return rows


@jit_helper
def _gather(image: Image, row: Floats, half_width: float, half_height: float, margin: float, pixels: Floats) -> int:
    """List the pixels to `margin` beyond the rim, each with its depth inside the rim."""
    x, y = row[X], row[Y]
    scale = 1 / (4 * (row[XX] * row[YY] - row[XY] ** 2))
    a, b, c = row[YY] * scale, -row[XY] * scale, row[XX] * scale
    count = 0
    for j in range(max(int(y - half_height) + 1, 0), min(int(y + half_height) + 1, image.shape[0])):
        for i in range(max(int(x - half_width) + 1, 0), min(int(x + half_width) + 1, image.shape[1])):
            dx, dy = i - x + 1e-9, j - y
            out_x, out_y = a * dx + b * dy, b * dx + c * dy
            radius2 = dx * out_x + dy * out_y
            depth = (np.sqrt(radius2) - radius2) / np.sqrt(out_x * out_x + out_y * out_y)
            pixels[count, _DX], pixels[count, _DY] = dx, dy
            pixels[count, _DEPTH], pixels[count, _LEVEL] = depth, image[j, i]
            count += depth > -margin
    return count


@jit_helper
def _plane(
    pixels: Floats, count: int, side: float, clearance: float, level: float, contrast: float
) -> tuple[float, float, float, float]:
    """Level, two slopes and noise variance of the pixels well clear of the rim on one side.

    Pixels far from the expected `level` belong to something else, such as a neighbour, and are left out.
    """
    n = sx = sy = sv = sxx = sxy = syy = sxv = syv = svv = 0.0
    for k in range(count):
        v = pixels[k, _LEVEL] - level
        if side * pixels[k, _DEPTH] > clearance and abs(v) < 0.3 * contrast:
            x, y = pixels[k, _DX], pixels[k, _DY]
            n, sx, sy, sv = n + 1, sx + x, sy + y, sv + v
            sxx, sxy, syy, sxv, syv, svv = sxx + x * x, sxy + x * y, syy + y * y, sxv + x * v, syv + y * v, svv + v * v
    if n < 6:
        return level, 0.0, 0.0, 0.0
    sxx, sxy, syy = sxx - sx * sx / n, sxy - sx * sy / n, syy - sy * sy / n
    sxv, syv, svv = sxv - sx * sv / n, syv - sy * sv / n, svv - sv * sv / n
    # Compression leaves neighbouring pixels with the same error, so they count for fewer than they are.
    scatter = max(svv - (sxv * sxv / sxx + syv * syv / syy), 0.0) / (n - 3)
    prior = (8 * scatter + (0.03 * contrast) ** 2) / (_SLOPE_SIGMA * contrast) ** 2
    sxx, syy = sxx + prior, syy + prior
    determinant = sxx * syy - sxy * sxy
    slope_x, slope_y = (syy * sxv - sxy * syv) / determinant, (sxx * syv - sxy * sxv) / determinant
    variance = max(svv - slope_x * sxv - slope_y * syv, 0.0) / (n - 3)
    return level + (sv - slope_x * sx - slope_y * sy) / n, slope_x, slope_y, variance


@jit_helper
def _measure(pixels: Floats, count: int, ramp: float, inner: float, outer: float, row: Floats) -> None:
    contrast = inner - outer
    inner, inner_x, inner_y, _ = _plane(pixels, count, 1.0, 0.8 * ramp, inner, contrast)
    outer, outer_x, outer_y, variance = _plane(pixels, count, -1.0, 0.9 * ramp, outer, contrast)
    area = sx = sy = sxx = sxy = syy = edge = 0.0
    for k in range(count):
        x, y = pixels[k, _DX], pixels[k, _DY]
        low = outer + outer_x * x + outer_y * y
        cover = (pixels[k, _LEVEL] - low) / (inner + inner_x * x + inner_y * y - low)
        cover = min(max((cover - _CUT) / (1 - 2 * _CUT), 0.0), 1.0)
        cover *= min(max(pixels[k, _DEPTH] + 0.6 * ramp + 1, 0.0), 1.0)
        pixels[k, _LEVEL] = cover
        area, sx, sy, edge = area + cover, sx + cover * x, sy + cover * y, edge + cover * (1 - cover)
        sxx, sxy, syy = sxx + cover * x * x, sxy + cover * x * y, syy + cover * y * y
    sx, sy = sx / area, sy / area
    sxx, sxy, syy = sxx / area - sx * sx, sxy / area - sx * sy, syy / area - sy * sy
    root = np.sqrt(sxx * syy - sxy * sxy)
    norm = 1 / (2 * root * np.sqrt(sxx + syy + 2 * root))
    third = fourth = 0j
    for k in range(count):
        x, y = pixels[k, _DX] - sx, pixels[k, _DY] - sy
        z = complex(norm * ((syy + root) * x - sxy * y), norm * ((sxx + root) * y - sxy * x))
        cube = pixels[k, _LEVEL] * z * z * z
        third, fourth = third + cube, fourth + cube * z
    ramp = 6 * edge / (2 * np.pi * np.sqrt(2 * (sxx + syy)))
    spread = min(ramp * ramp / 12, 0.6 * root * root / (sxx + syy))  # what the soft edge adds to the moments
    row[X], row[Y], row[XX], row[XY], row[YY] = row[X] + sx, row[Y] + sy, sxx - spread, sxy, syy - spread
    row[CONTRAST], row[RAMP], row[NOISE] = inner - outer, ramp, np.sqrt(variance) / (inner - outer)
    row[LOPSIDED], row[SQUARE] = abs(third) / area, abs(fourth) / area
    row[FILL] = area / (4 * np.pi * np.sqrt(row[XX] * row[YY] - sxy * sxy))
