"""Pictures of a run."""

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from videogrammetry._arrays import Floats
from videogrammetry.formats._surface_files import StoredSurface
from videogrammetry.report._style import ACCENT, WARNING, as_text, new_figure


def _clock(table: pd.DataFrame) -> tuple[pd.Series, str]:
    return (table["time_s"], "time (s)") if table["time_s"].notna().all() else (table["frame"], "frame")


def volume_figure(rows: pd.DataFrame) -> Figure:
    """For one cell's rows of volumes.csv."""
    figure = new_figure(9.5, 5.6)
    volume, band, flow = figure.subplots(3, sharex=True, height_ratios=[3, 1.2, 2])
    clock, label = _clock(rows)
    litres, style = (
        1e3 * rows["volume_m3"],
        {"color": ACCENT, "marker": "." if len(rows) <= 150 else "", "markersize": 4},
    )
    volume.plot(clock, litres, **style)
    volume.set_title(as_text(rows["cell"].iloc[0]), loc="left")
    if (largest := litres.abs().max()) > 0:
        percent = volume.secondary_yaxis("right", functions=(lambda v: v * 100 / largest, lambda p: p * largest / 100))
        percent.set_ylabel("% of the largest")
    band.fill_between(
        clock, *(side * 1960 * rows["volume_sigma_m3"] for side in (-1, 1)), color=ACCENT, alpha=0.3, linewidth=0
    )
    flow.plot(clock, 1e3 * rows["flow_m3_s"], **style)
    for axes, name in ((volume, "volume (L)"), (band, "95% band (L)"), (flow, "flow (L/s)")):
        axes.set_ylabel(name)
        axes.grid(alpha=0.3)
    flow.set_xlabel(label)
    return figure


def surface_figure(surface: StoredSurface, table: pd.DataFrame, units: str) -> Figure | None:
    """The membrane over its cradle at the largest, the middle and the smallest volume."""
    volumes, frames = table["volume_m3"].to_numpy(), table["frame"].to_numpy()
    if np.isnan(volumes).all():
        return None
    middle = np.nanargmin(np.abs(volumes - (np.nanmax(volumes) + np.nanmin(volumes)) / 2))
    rows = list(dict.fromkeys(map(int, [np.nanargmax(volumes), middle, np.nanargmin(volumes)])))
    x, y, cradle = np.moveaxis(surface.cradle, 2, 0)
    heights = np.array([cradle, *(surface.at(row)[..., 2] for row in rows)])
    colours = ScalarMappable(Normalize(heights[1:].min(), heights[1:].max()), "viridis")
    figure = new_figure(9.5, 3.3)
    for place, (row, z) in enumerate(zip(rows, heights[1:], strict=True), 1):
        axes = figure.add_subplot(1, len(rows), place, projection="3d", computed_zorder=False)
        axes.plot_wireframe(x, y, cradle, rstride=5, cstride=5, color="0.6", linewidth=0.5)
        axes.plot_surface(x, y, z, cmap=colours.cmap, norm=colours.norm, linewidth=0, antialiased=False, zorder=3)
        axes.set(xlabel=f"x ({units})", ylabel=f"y ({units})", zlim=(heights.min(), heights.max() + 1e-9))
        axes.set_title(f"frame {frames[row]}: {volumes[row] / np.nanmax(np.abs(volumes)):.0%}", fontsize=10)
        axes.set_box_aspect((np.ptp(x), np.ptp(y), max(np.ptp(heights), 0.1 * np.ptp(x))), zoom=0.92)
        axes.locator_params(nbins=3)
        axes.tick_params(labelsize=8, pad=0)
    figure.colorbar(colours, ax=figure.axes, label=f"z ({units})", shrink=0.7)
    return figure


def points_figure(epochs: pd.DataFrame, fullest: Floats, units: str) -> Figure:
    """The `fullest` epoch's points from above and, for a run of several, the points and residuals through time."""
    figure = new_figure(9.5, 3.8)
    layout = [["map", "count"], ["map", "rms"]] if len(epochs) > 1 else [["map"]]
    axes = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    shown = axes["map"].scatter(fullest[:, 0], fullest[:, 1], 9, fullest[:, 2])
    axes["map"].set(xlabel=f"x ({units})", ylabel=f"y ({units})", aspect=1)
    axes["map"].set_title(f"frame {epochs['frame'][epochs['dots'].idxmax()]}", loc="left", fontsize=10)
    figure.colorbar(shown, label=f"z ({units})", shrink=0.8)
    if len(epochs) > 1:
        clock, label = _clock(epochs)
        axes["count"].plot(clock, epochs["dots"], color=ACCENT)
        axes["count"].set(ylabel="dots measured", ylim=(0, 1.08 * epochs["dots"].max()))
        axes["rms"].plot(clock, epochs["rms_px"], color=WARNING)
        axes["rms"].set(xlabel=label, ylabel="RMS residual (px)", ylim=(0, None))
    return figure
