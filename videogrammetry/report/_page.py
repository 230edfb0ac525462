"""report.html: one file, with its pictures inside."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from videogrammetry._arrays import Floats
from videogrammetry._units import length_factor
from videogrammetry.calibration._result import Calibration
from videogrammetry.formats._json import plain
from videogrammetry.formats._surface_files import StoredSurface
from videogrammetry.report._calibration_figures import coverage_figure, residual_figure
from videogrammetry.report._run_figures import points_figure, surface_figure, volume_figure
from videogrammetry.report._style import png


def _embedded(figure: Figure | None) -> str | None:
    return "data:image/png;base64," + base64.b64encode(png(figure)).decode() if figure else None


def _number(value: float | None, style: str, factor: float = 1.0) -> str:
    return "–" if value is None else format(value * factor, "z" + style if style[0] != "+" else "+z" + style[1:])


def report_html(
    summary: dict[str, Any],
    epochs: pd.DataFrame,
    fullest: Floats,
    volumes: pd.DataFrame,
    calibrations: Sequence[Calibration],
    surfaces: Sequence[StoredSurface],
) -> str:
    environment = Environment(loader=PackageLoader("videogrammetry.report"), autoescape=True, undefined=StrictUndefined)
    environment.filters["n"] = _number
    units = summary["units"]
    cell_pictures = []
    for cell, surface in zip(summary["cells"], surfaces, strict=True):
        rows = volumes[volumes["cell"] == cell["name"]]
        cell_pictures.append((_embedded(volume_figure(rows)), _embedded(surface_figure(surface, rows, units))))
    calibration_pictures = [
        (
            ", ".join(c["name"] for c, own in zip(summary["cameras"], calibrations, strict=True) if own is calibration),
            _embedded(coverage_figure(calibration)),
            _embedded(residual_figure(calibration)),
            _strongest_correlation(calibration),
        )
        for calibration in dict.fromkeys(calibrations)
        if len(calibration.marks)
    ]
    return environment.get_template("report.html").render(
        run=plain(summary),
        length=f".{3 + round(np.log10(length_factor(units, 'mm')))}f",
        cell_pictures=cell_pictures,
        calibration_pictures=calibration_pictures,
        points_picture=_embedded(points_figure(epochs, fullest, units)),
    )


def _strongest_correlation(calibration: Calibration) -> str:
    correlations = np.triu(calibration.correlations, 1)
    correlations[0, 1] = 0  # the two focal lengths always go together
    first, second = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
    names = calibration.parameter_names
    return f"{names[first]} with {names[second]}, {correlations[first, second]:+.2f}"
