from pathlib import Path
from typing import Annotated

import typer

import videogrammetry
from videogrammetry.cli._console import Out, shown_progress, warn


def laser(
    source: Annotated[Path, typer.Argument(metavar="GAUGES.toml")],
    out: Out = None,
    demo: Annotated[bool, typer.Option("--demo", help="Name a new folder, and simulate two gauges there.")] = False,
) -> None:
    """Turn films of a laser spot on a float into a wave record."""
    with shown_progress() as progress:
        found = videogrammetry.laser(source, out, demo=demo, progress=progress)
    warn(found["warnings"])
    for own in found["gauges"]:
        typer.echo(
            f"{own['name']}: {own['frames']} frames, {sum(own['flagged'].values())} flagged; elevation "
            f"{1000 * own['lowest_m']:.1f} to {1000 * own['highest_m']:.1f} mm, "
            f"scatter {1000 * own['scatter_m']:.2f} mm"
        )
    typer.echo(f"Record: {found['folder'] / 'elevation.csv'}\nReport: {found['folder'] / 'report.html'}")
