"""What all figures share."""

import io
from collections.abc import Callable

from matplotlib.figure import Figure

Drawing = Callable[[], Figure | None]
"""A figure that is yet to be made, so that a worker can make it."""

INK, ACCENT, WARNING, GOOD = "#1f2933", "#1864ab", "#d9480f", "#2b8a3e"


def new_figure(width_in: float, height_in: float) -> Figure:
    return Figure((width_in, height_in), dpi=110, layout="constrained")


def as_text(name: str) -> str:
    """Matplotlib would read dollars in a user's name as mathematics."""
    return name.replace("$", r"\$")


def rendered(draw: Drawing) -> bytes | None:
    figure = draw()
    return png(figure) if figure else None


def png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", metadata={"Software": None})
    return content.getvalue()
