"""Panels at fixed places. Matplotlib's own layout would draw everything twice to find them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from .style import axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LONGEST_LABEL = 28  # letters
INCHES_PER_LETTER = 0.075  # of a small label


class Margins(NamedTuple):
    """In inches, around each panel."""

    left: float = 0.75
    right: float = 0.15
    bottom: float = 0.55
    top: float = 0.35


def lay_out(
    figure: Figure,
    n_panels: int,
    size: tuple[float, float],
    margins: Margins = Margins(),  # noqa: B008
    *,
    n_columns: int = 3,
    indent: float = 0,
) -> list[Axes]:
    """Size the figure for rows of panels of this size in inches, after an indent for labels."""
    n_columns = min(n_columns, n_panels)
    n_rows = -(-n_panels // n_columns)
    cell_width = margins.left + size[0] + margins.right
    cell_height = margins.top + size[1] + margins.bottom
    width, height = indent + n_columns * cell_width, n_rows * cell_height
    figure.set_size_inches(width, height)
    panels = []
    for row, column in (divmod(index, n_columns) for index in range(n_panels)):
        left = indent + column * cell_width + margins.left
        bottom = height - (row + 1) * cell_height + margins.bottom
        place = left / width, bottom / height, size[0] / width, size[1] / height
        panels.append(axes(figure.add_axes(place)))
    return panels


def set_title(ax: Axes, text: str) -> None:
    """At a fixed height, which spares Matplotlib from measuring all the ticks."""
    ax.set_title(literal(text), loc="left", y=1, fontsize="medium")


def label(text: str, longest: int = _LONGEST_LABEL) -> str:
    """Shortened in the middle, since names mostly differ at their ends."""
    half = (longest - 1) // 2
    return literal(text if len(text) <= longest else f"{text[:half]}…{text[-half:]}")
