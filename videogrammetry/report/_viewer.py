"""What the report's 3D view needs: Plotly, and the moving membrane packed small."""

import base64
import gzip
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import distribution
from typing import Any

import numpy as np
import pandas as pd

from videogrammetry._arrays import Floats, Ints, lengths, thinned
from videogrammetry.formats._json import plain
from videogrammetry.optics._pose import Pose
from videogrammetry.report._style import envelope
from videogrammetry.surfaces._paths import Paths, triangles

_MOST_EPOCHS, _MOST_DOTS, _MOST_POINTS = 200, 2500, 160_000
_MISSING = 0xFFFF


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 3, mtime=0)).decode()


@cache
def plotly_library() -> dict[str, str]:
    """From its own package, with its licence."""
    package = distribution("plotly")
    files = {file.name: file for file in package.files or () if "package_data" in file.parts or "LICENSE" in file.name}
    licence = next(file for name, file in files.items() if name.startswith("LICENSE"))
    return {"script": _packed(files["plotly.min.js"].read_binary()), "licence": licence.read_text()}


def shown_rows(epochs: int, dots: int, reference: int) -> Ints:
    """All the epochs if they fit; else an unbroken stretch, which plays as it was filmed, and samples of the rest."""
    most = min(_MOST_EPOCHS, _MOST_POINTS // min(dots, _MOST_DOTS))
    if epochs <= most:
        return np.arange(epochs)
    unbroken = (epochs - 2 * most // 3) // 2 + np.arange(2 * most // 3)
    return np.unique([*unbroken, *np.linspace(0, epochs - 1, most // 3).astype(int), reference])


def _quantised(values: Floats, low: Floats | float, high: Floats | float, steps: int) -> dict[str, Any]:
    step = np.maximum(np.subtract(high, low), 1e-12) / steps
    codes = np.where(np.isnan(values), _MISSING, np.clip(np.rint((np.nan_to_num(values) - low) / step), 0, steps))
    return {"low": low, "high": high, "step": step, "codes": _packed(codes.astype("<u2").tobytes())}


def _colouring(label: str, values: Floats, signed: bool = False) -> dict[str, Any]:
    known = np.abs(values[np.isfinite(values)])
    high = max(float(np.percentile(known, 98 if signed else 99.5)) if len(known) else 0, 1e-6)
    return {"label": label, "signed": signed, **_quantised(values, -high * signed, high, 250)}


def viewer_data(
    paths: Paths,
    reference: int,
    cradles: Sequence[Floats],
    cameras: Mapping[str, Pose],
    targets: Mapping[int, Floats],
    curves: Mapping[str, pd.Series],
    units: str,
) -> dict[str, Any]:
    """`paths` holds the epochs to show, and `curves` the lines to draw against frame or time, as each is indexed."""
    strains = np.array([paths.strains(row, reference) for row in range(len(paths.frames))])
    kept = np.sort(np.random.default_rng(0).permutation(len(paths.ids))[:_MOST_DOTS])
    points, measured = paths.points[:, kept], paths.measured[:, kept]
    with np.errstate(invalid="ignore"):
        usual = np.nansum(points, axis=0) / np.isfinite(points).sum(axis=0)
    timed = bool(np.isfinite(paths.times_s).all())
    document = {
        "units": units,
        "frames": paths.frames,
        "clock": paths.times_s.round(5) if timed else paths.frames,
        "timed": timed,
        "dots": len(kept),
        "points": _quantised(points, np.nanmin(points, axis=(0, 1)), np.nanmax(points, axis=(0, 1)), _MISSING - 1),
        "triangles": triangles(usual).ravel(),
        "colourings": {
            "displacement": _colouring(f"displacement ({units})", lengths(measured - measured[reference])),
            "strain": _colouring("area strain (%)", 100 * strains[:, 2, kept], signed=True),
            "uncertainty": _colouring(f"3D sigma ({units})", lengths(paths.sigmas[:, kept]) + 0 * measured[..., 0]),
        },
        "cradles": [thinned(cradle, 12 if len(cradles) < 30 else 6).transpose(2, 0, 1).round(5) for cradle in cradles],
        "cameras": [
            {"name": name, "centre": pose.centre, "axes": pose.camera_from_world} for name, pose in cameras.items()
        ],
        "targets": [{"name": str(target), "centre": place} for target, place in targets.items()],
        "curves": [_curve(name, curve, 6000 // len(curves)) for name, curve in curves.items()],
    }
    return plain(document)


def _curve(name: str, curve: pd.Series, most: int) -> dict[str, Any]:
    rows = envelope(curve.to_numpy(), most)
    return {
        "name": name,
        "x": curve.index[rows].to_numpy().round(5),
        "y": [float(f"{y:.5g}") for y in curve.iloc[rows]],
    }
