"""The interaction plot: a model's mean in each cell."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ..._study.effects import ScoreModel
from ..cell_means import cell_means
from .panels import Margins, label, lay_out, set_title
from .style import colour_of, legend_above, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 12
_MOST_LEVEL_LABELS = 4  # that fit side by side
_STAGGER = 0.06  # between the lines, so that their error bars stay apart


def draw_interaction(figure: Figure, model: ScoreModel, y_label: str, *, inverted: bool) -> None:
    """The first factor runs across, the second has a line for each level, and others panels."""
    (across, levels), *others = [*model.design.within.items(), *model.design.between.items()]
    line_levels = others[0][1] if others else [""]
    titles = list(product(*([f"{name}: {level}" for level in own] for name, own in others[1:])))
    means, half_widths = (a.reshape(len(levels), len(line_levels), -1) for a in cell_means(model))
    is_crowded = len(levels) > _MOST_LEVEL_LABELS
    margins = Margins(left=0.8, bottom=1.1 if is_crowded else 0.55, top=0.6 if others[1:] else 0.35)
    size = (2.3, 2.1) if others[1:] else (2.8, 2.6)
    panels = lay_out(figure, min(len(titles), MAX_PANELS), size, margins)
    low, high = np.nanmin(means - half_widths), np.nanmax(means + half_widths)
    room = 0.08 * (high - low) or 1
    for index, (ax, title) in enumerate(zip(panels, titles, strict=False)):
        entries = []
        for line, name in enumerate(line_levels):
            places = np.arange(len(levels)) + _STAGGER * (line - (len(line_levels) - 1) / 2)
            mean, half_width = means[:, line, index], half_widths[:, line, index]
            colour = colour_of(line, len(line_levels))
            ax.vlines(places, mean - half_width, mean + half_width, color=colour, linewidth=1.2)
            entries.append((ax.plot(places, mean, "o-", color=colour)[0], name))
        names = [label(level, 16) for level in levels]
        ax.set_xticks(range(len(levels)), names, rotation=40 * is_crowded)
        ax.set(xlim=(-0.4, len(levels) - 0.6), xlabel=literal(across), ylabel=y_label)
        ax.set_ylim(*sorted([low - room, high + room], reverse=inverted))
        set_title(ax, label(", ".join(title), 34))
        if others and index == 0:
            legend_above(ax, entries, lift=0.12 if title else 0)
