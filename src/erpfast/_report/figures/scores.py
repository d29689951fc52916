"""Everyone's scores with their intervals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._stats.scores import SCORES
from ..._study.group import in_session
from ..._study.group_scores import GroupScores
from ..findings import mean_with_interval, measure_words
from .measured import CONDITIONS, CONTRASTS, DrawnMeasure
from .panels import INCHES_PER_LETTER, Margins, label, lay_out, set_title
from .style import legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INCHES_PER_PERSON = 0.17
_MOST_NAMED = 60  # people. More get no names, and share the height of that many.


def draw_score_panels(figure: Figure, drawn: DrawnMeasure) -> None:
    names = _people(drawn.scores).values()
    size = 2.4, 0.5 + _INCHES_PER_PERSON * min(len(names), _MOST_NAMED)
    indent = INCHES_PER_LETTER * max(len("Mean"), *map(len, names))
    n_columns = 2 if len(drawn.scores) == 4 else 3
    margins = Margins(left=0.25)
    panels = lay_out(figure, len(drawn.scores), size, margins, n_columns=n_columns, indent=indent)
    for index, (ax, scores) in enumerate(zip(panels, drawn.scores, strict=True)):
        draw_scores(ax, drawn, [scores], with_names=index % n_columns == 0)


def draw_scores(
    ax: Axes, drawn: DrawnMeasure, some: Sequence[GroupScores], *, with_names: bool = True
) -> None:
    """A row for each person, and one for the mean. Those left out of the tests are hollow."""
    rows = _people(drawn.scores)
    row_of = {name: row for row, name in enumerate(rows)}
    gap = max(1, len(rows) / _MOST_NAMED)
    mean_row = len(rows) - 1 + 1.5 * gap
    entries = []
    for scores, shift in zip(some, np.linspace(-0.4, 0.4, len(some) + 2)[1:-1], strict=True):
        colour = drawn.colour_of(scores)
        people = [person for person in scores.people if person.score.unit == scores.unit]
        places = np.array([row_of[person.person.subject.name] for person in people]) + shift
        lows, highs = ([getattr(p.score, end) for p in people] for end in ("ci_low", "ci_high"))
        ax.hlines(places, lows, highs, color=colour, linewidth=1, alpha=0.6)
        faces = ["white" if person.left_out else colour for person in people]
        values = [person.score.value for person in people]
        dots = ax.scatter(values, places, 14, faces, edgecolors=colour, zorder=3)
        entries.append((dots, wave_title(drawn, scores)))
        mean, low, high = mean_with_interval(drawn.group.settings, scores)
        ax.hlines(mean_row + shift, low, high, color=colour, linewidth=2.5)
        ax.plot(mean, mean_row + shift, "D", color=colour, markersize=6)
    if some[0].unit != "ms" and (_is_mean(drawn) or drawn.kind_of(some[0]) != CONDITIONS):
        ax.axvline(0, color="0.75", linewidth=0.7, zorder=0)
    named = list(rows.values()) if len(rows) <= _MOST_NAMED else []
    ticks, labels = ([*range(len(named)), mean_row], [*named, "Mean"]) if with_names else ([], [])
    ax.set_yticks(ticks, labels, fontsize="small")
    ax.set(ylim=(mean_row + gap, -gap), xlabel=score_label(drawn, some[0].unit))
    if len(some) == 1:
        set_title(ax, entries[0][1])
    else:
        legend(ax, entries)


def wave_title(drawn: DrawnMeasure, scores: GroupScores) -> str:
    name = in_session(scores.session, scores.wave)
    is_difference_wave = drawn.kind_of(scores) == CONTRASTS and not _is_mean(drawn)
    return f"{name} (difference wave)" if is_difference_wave else name


def score_label(drawn: DrawnMeasure, unit: str) -> str:
    if (measure := drawn.measure) is None:
        return literal(f"{drawn.name} ({unit})")
    return literal(f"{SCORES[measure.score].describe(measure.fraction).capitalize()} ({unit})")


def _is_mean(drawn: DrawnMeasure) -> bool:
    return measure_words(drawn.group.settings, drawn.name).is_mean


def _people(every: Sequence[GroupScores]) -> dict[str, str]:
    """Each person's label, by their name, with groups together."""
    people = sorted((p for scores in every for p in scores.people), key=lambda p: p.group or "")
    return {
        p.person.subject.name: label(p.person.subject.name + (f" ({p.group})" if p.group else ""))
        for p in people
    }
