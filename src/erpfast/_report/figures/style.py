"""The look that the figures and the report share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

from ..._core.optional import require

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LEGEND_COLUMNS = 4  # of one that stands above its axes
_NAMES_IN_A_TITLE = 5


def colour_of(index: int, n: int) -> str:
    """The colour of one of n curves. No two get the same."""
    if n <= len(COLOURS):
        return COLOURS[index]
    colour = require("matplotlib").colormaps["turbo"]((index + 0.5) / n)
    return require("matplotlib.colors").to_hex(colour)


def axes(ax: Axes | None, size: tuple[float, float] = (7.5, 4.2)) -> Axes:
    """The given axes, or those of a new figure, without a frame."""
    if ax is None:
        return axes(require("matplotlib.pyplot").subplots(figsize=size, layout="constrained")[1])
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def new_figure() -> Figure:
    """An empty one, for `panels.lay_out`."""
    return require("matplotlib.pyplot").figure(layout="none")


def figure_of(ax: Axes) -> Figure:
    return cast("Figure", ax.figure)


def offscreen_figure(size: tuple[float, float]) -> Figure:
    """A figure that opens no window, and that pyplot does not keep alive."""
    return require("matplotlib.figure").Figure(figsize=size, layout="constrained")


def time_axes(ax: Axes, unit: str) -> None:
    ax.margins(x=0)
    limits = ax.get_xlim()
    ax.axhline(0, color="0.75", linewidth=0.7, zorder=0)
    ax.axvline(0, color="0.75", linewidth=0.7, zorder=0)
    ax.set(xlabel="Time (ms)", ylabel=unit, xlim=limits)


def literal(text: object) -> str:
    """Names come from users' files, and Matplotlib reads text between dollar signs as maths."""
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return printable.replace("$", r"\$")


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]], **options: Any) -> None:
    handles = [handle for handle, _ in entries]
    # The names are set afterwards, since Matplotlib before 3.10 drops any that start with "_".
    box = ax.legend(handles, [" "] * len(handles), frameon=False, fontsize="small", **options)
    for label, (_, text) in zip(box.get_texts(), entries, strict=True):
        label.set_text(literal(text))


def legend_above(ax: Axes, entries: Sequence[tuple[Artist, str]], lift: float = 0) -> None:
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1 + lift), "borderaxespad": 0}
    legend(ax, entries, ncols=LEGEND_COLUMNS, columnspacing=1, handlelength=1.5, **place)


def region_name(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= _NAMES_IN_A_TITLE else f"{len(names)} channels"
