"""One self-contained HTML report, on mne.Report. Names from files go in only as escaped text."""

import math
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from .._drawing import axes, colour_of, legend, literal, offscreen_figure, time_axes
from .._study.mne_adapter import customary_unit
from .._study.scores import SCORES
from .arguments import Measure
from .methods_text import methods_text
from .outputs import whole_file
from .person import Outcome, Plan

_MAX_DRAWN = 12  # conditions in a figure


def write_report(target: Path, plan: Plan, people: dict[str, Outcome], grand: list[Any]) -> None:
    import mne

    done = {name: outcome for name, outcome in people.items() if outcome.error is None}
    paragraph, references = methods_text(plan, list(done.values()), max(e.nave for e in grand))
    with mne.use_log_level("error"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        report = mne.Report(title="ERP report", image_format="png")
        if failed := [(name, outcome.error) for name, outcome in people.items() if outcome.error]:
            report.add_html(_table(["File", "Cause"], failed), "Files that failed", tags="files")
        listed = "".join(f"<li>{escape(reference)}</li>" for reference in references)
        report.add_html(
            f"<p>{escape(paragraph, False)}</p><ul>{listed}</ul>", "Methods", tags="methods"
        )

        title = "Grand average" if len(people) > 1 else "Average"
        caption = "Every good channel, for each condition."
        report.add_figure(
            _butterflies(grand[:_MAX_DRAWN]), title, caption=caption, tags="waveforms"
        )
        for index, measure in enumerate(plan.measures):
            _add_measure(report, index, measure, done, grand)

        conditions = list(
            dict.fromkeys(name for outcome in done.values() for name in outcome.counts)
        )
        rows = (
            [name, *(outcome.counts.get(c, 0) for c in conditions), " ".join(outcome.notes)]
            for name, outcome in done.items()
        )
        report.add_html(_table(["File", *conditions, "Warnings"], rows), "Trials", tags="files")
        with whole_file(target) as scratch:
            report.save(scratch, open_browser=False)


def _add_measure(
    report: Any, index: int, measure: Measure, done: dict[str, Outcome], grand: list[Any]
) -> None:
    rows: list[Any] = [
        (name, *row) for name, outcome in done.items() for row in outcome.tables[index]
    ]
    scores: dict[str, list[tuple[float, float]]] = {}
    for _, condition, _, value, _, sme, _, _ in rows:
        scores.setdefault(str(condition), []).append((value, sme))
    unit, request = rows[0][4], measure.request
    heading = f"{measure.name}: {SCORES[request.score].title}"

    figure = offscreen_figure((10, 3.8))
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    region = next(iter(done.values())).regions[index]
    _draw_region(axes(left), grand[:_MAX_DRAWN], region, request.window)
    _draw_scores(axes(right), dict(list(scores.items())[:_MAX_DRAWN]), unit)
    right.set_title(literal(heading), loc="left")
    where = {"section": f"Measure {index + 1}", "tags": "measures"}
    caption = (
        "Left: the waveform, with the window shaded. Right: each file, ± its measurement error."
    )
    report.add_figure(figure, "Waveform and scores", caption=caption, **where)

    header = ["Condition", "Files", f"Mean ({unit})", "SD between files", "RMS of the SME"]
    summary = _table(header, ([name, *_summary(np.array(pairs))] for name, pairs in scores.items()))
    header = ["File", "Condition", f"Value ({unit})", "SME", "Trials", "Flag"]
    each = _table(header, ([row[i] for i in (0, 1, 3, 5, 6, 7)] for row in rows))
    details = f"<details><summary>Each file</summary>{each}</details>"
    report.add_html(
        f"<p><strong>{escape(heading)}</strong></p>{summary}{details}", "Table", **where
    )


def _summary(pairs: Any) -> list[Any]:
    values, errors = (column[np.isfinite(column)] for column in pairs.T)
    return [
        len(values),
        values.mean() if len(values) else math.nan,
        values.std(ddof=1) if len(values) > 1 else math.nan,
        np.sqrt(np.mean(errors**2)) if len(errors) else math.nan,
    ]


def _butterflies(evokeds: list[Any]) -> Any:
    types = np.array(evokeds[0].get_channel_types())
    good = ~np.isin(evokeds[0].ch_names, evokeds[0].info["bads"])
    kinds, n_columns = list(dict.fromkeys(types.tolist())), min(3, len(evokeds))
    n_rows = -(-len(evokeds) // n_columns)
    figure = offscreen_figure((10, 3 * n_rows * len(kinds)))
    for k, kind in enumerate(kinds):
        (factor, unit), first = customary_unit(kind), None
        for c, evoked in enumerate(evokeds):
            place = k * n_rows * n_columns + c + 1
            ax = axes(figure.add_subplot(n_rows * len(kinds), n_columns, place, sharey=first))
            first = first or ax
            traces = evoked.data[good & (types == kind)].T * factor
            ax.plot(evoked.times * 1e3, traces, color=colour_of(c, len(evokeds)), lw=0.6, alpha=0.6)
            ax.set_title(literal(evoked.comment), loc="left")
            time_axes(ax, unit)
    return figure


def _draw_region(ax: Any, evokeds: list[Any], region: list[str], window: Sequence[float]) -> None:
    channels = [i for i, name in enumerate(evokeds[0].ch_names) if name in region]
    if len(channels) < len(region):
        ax.set_axis_off()
        ax.set_title("The average lacks these channels.", loc="left")
        return
    (factor, unit), entries = customary_unit(evokeds[0].get_channel_types()[channels[0]]), []
    ax.axvspan(window[0] * 1e3, window[1] * 1e3, color="0.93", zorder=0)
    for c, evoked in enumerate(evokeds):
        trace = evoked.data[channels].mean(axis=0) * factor
        (line,) = ax.plot(evoked.times * 1e3, trace, color=colour_of(c, len(evokeds)))
        entries.append((line, evoked.comment))
    legend(ax, entries)
    time_axes(ax, unit)
    ax.set_title(literal(", ".join(region)), loc="left")


def _draw_scores(ax: Any, scores: dict[str, list[tuple[float, float]]], unit: str) -> None:
    for c, pairs in enumerate(scores.values()):
        values, errors = np.array(pairs).T
        places = c + np.linspace(-0.35, 0.35, len(values) + 2)[1:-1]
        ax.errorbar(places, values, errors, fmt="o", ms=3, lw=0.7, color=colour_of(c, len(scores)))
    ax.set_xticks(range(len(scores)), map(literal, scores), rotation=15, ha="right")
    ax.set(ylabel=unit, xlim=(-0.5, len(scores) - 0.5))


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def row(cells: Sequence[Any], tag: str) -> str:
        shown = (f"{c:.2f}".replace("nan", "–") if isinstance(c, float) else str(c) for c in cells)
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in shown)}</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    head = row(header, "th")
    return f'<table class="table table-sm"><thead>{head}</thead><tbody>{body}</tbody></table>'
