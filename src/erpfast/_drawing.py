"""The look that the figures and the report share."""

from collections.abc import Sequence
from typing import Any

from ._base.optional import require
from ._base.types import Array

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def colour_of(index: int, n: int) -> Any:
    """The colour of one of n curves. No two get the same."""
    if n <= len(COLOURS):
        return COLOURS[index]
    return require("matplotlib").colormaps["turbo"]((index + 0.5) / n)


def axes(ax: Any, size: tuple[float, float] = (7.5, 4.2)) -> Any:
    if ax is None:
        ax = require("matplotlib.pyplot").subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def offscreen_figure(size: tuple[float, float]) -> Any:
    """A figure that opens no window, and that pyplot does not keep alive."""
    return require("matplotlib.figure").Figure(figsize=size, layout="constrained")


def time_axes(ax: Any, unit: str) -> None:
    ax.margins(x=0)
    limits = ax.get_xlim()
    ax.axhline(0, color="0.75", linewidth=0.7, zorder=0)
    ax.axvline(0, color="0.75", linewidth=0.7, zorder=0)
    ax.set(xlabel="Time (ms)", ylabel=unit, xlim=limits)


def literal(text: object) -> str:
    """Names come from users' files, and Matplotlib reads text between dollar signs as maths."""
    return str(text).replace("$", r"\$")


def legend(ax: Any, entries: Sequence[tuple[Any, str]]) -> None:
    handles, labels = [handle for handle, _ in entries], [literal(text) for _, text in entries]
    ax.legend(handles, labels, frameon=False, fontsize="small")


def region_name(ch_names: Sequence[str], channels: Array) -> str:
    names = [ch_names[channel] for channel in channels]
    return ", ".join(names) if len(names) <= 5 else f"{len(names)} channels"
