"""The report's figures, as SVG."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from .._core.measures import Measure
from .._core.optional import require
from .._group.everywhere import Everywhere
from .._group.group import Group
from .figures import study
from .figures.significance import draw_significance
from .figures.style import axes, offscreen_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Text stays text, so that an author can edit it, and the same figure gives the same bytes.
_SVG_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "erpfast", "text.usetex": False}


class Picture(NamedTuple):
    name: str
    svg: bytes
    caption: str


def measure_pictures(group: Group, measure: Measure) -> Iterator[Picture]:
    drawn = study.drawable(group, measure)
    if not drawn:
        return
    captions = {
        False: "The conditions, with pointwise 95% within-person bands (Cousineau–Morey).",
        True: "Each difference wave has the pointwise 95% band of its mean.",
    }
    kinds = list(dict.fromkeys(scores.is_contrast for scores in drawn))
    figure = offscreen_figure((3 + 4 * len(kinds), 3.8))
    for ax, kind in zip(figure.subplots(1, len(kinds), squeeze=False)[0], kinds, strict=True):
        study.draw_grand_average(
            axes(ax), group, [s for s in drawn if s.is_contrast == kind], drawn
        )
    caption = " ".join([*(captions[kind] for kind in kinds), "The measured window is shaded."])
    yield Picture(f"{measure.name}-waveforms", _svg(figure), caption)

    if infos := study.find_map_channels(group, drawn):
        figure = offscreen_figure(study.size_for_maps(drawn))
        try:
            study.draw_maps(figure, group, drawn, infos)
        except (ValueError, RuntimeError):  # MNE cannot map them, as when two are in one place
            pass
        else:
            caption = "Scalp maps of the grand average, as the mean over the measured window."
            yield Picture(f"{measure.name}-maps", _svg(figure), caption)

    figure = offscreen_figure(study.size_for_scores(drawn))
    study.draw_score_panels(figure, drawn)
    caption = "Each score with its 95% interval. A hollow one is left out of the mean."
    yield Picture(f"{measure.name}-scores", _svg(figure), caption)


def butterfly_pictures(group: Group) -> Iterator[Picture]:
    for session, grand in group.grands.items():
        if grand.people:
            figure = offscreen_figure(study.size_for_butterflies(grand))
            study.draw_butterflies(figure, grand)
            where = "" if session is None else f", in session {session}"
            caption = f"Every good channel, for each condition and contrast{where}."
            yield Picture("-".join(filter(None, ["all-channels", session])), _svg(figure), caption)


def significance_picture(found: Everywhere) -> Picture | None:
    if found.test is None:
        return None
    n_channels = len(found.test.p)
    figure = offscreen_figure((9, min(9, 2 + 0.11 * n_channels)))
    draw_significance(found.test, figure.subplots())
    name = "-".join(filter(None, [found.contrast, *found.groups, found.session, "everywhere"]))
    between = f" for {' minus '.join(found.groups)}," if found.groups else ""
    caption = f"The t statistic of {found.contrast}{between} at every channel and time."
    return Picture(name, _svg(figure), caption)


def _svg(figure: Figure) -> bytes:
    file = io.BytesIO()
    with require("matplotlib").rc_context(_SVG_SETTINGS), warnings.catch_warnings():
        # A missing glyph is the browser's to supply, and a crowded layout is still drawn.
        warnings.simplefilter("ignore", UserWarning)
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    return file.getvalue()
