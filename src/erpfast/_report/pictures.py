"""The report's figures, as SVG, with their captions."""

import io
import warnings
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from .._core.errors import one_line
from .._core.flags import warn
from .._core.types import Array
from .._study.group import Group, in_session
from .._study.group_scores import AGAINST_ZERO
from .._study.maps import MapTest
from .._study.slope_image import SlopeImage
from .figures import grand_waves, scalp, scores
from .figures.blinks import draw_blinks
from .figures.erp_image import Order, draw_images
from .figures.interaction import draw_interaction
from .figures.measured import CONDITIONS, MAX_DRAWN, DrawnMeasure
from .figures.panels import Margins, lay_out
from .figures.significance import draw_significance
from .findings import map_title, significant_clusters, wave_words
from .wording import listed, span

MAX_CLUSTERS = 12  # that are listed and mapped, for one test
_MOST_MODELS = 4  # of one measure
_MOST_GROUPS = 6  # that get a panel each
_PIXELS_PER_INCH = 96  # as in CSS
_IMAGE_DPI = 150  # of the parts that are saved as images
_STYLE: dict[Any, Any] = {
    # Text stays text, so that an author can edit it, and the same figure gives the same bytes.
    "svg.fonttype": "none",
    "svg.hashsalt": "erpfast",
    "text.usetex": False,
    # The page and the fixed layout need these, whatever a user's own settings say.
    "svg.image_inline": True,
    "savefig.bbox": "standard",
    "font.size": 10,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
_NO_METADATA = {"Date": None, "Creator": None}


@dataclass
class Picture:
    name: str
    svg: bytes
    size: tuple[int, int]  # in pixels
    caption: str
    is_in_page: bool = True

    @property
    def source(self) -> str:
        return f"data:image/svg+xml;base64,{b64encode(self.svg).decode()}"


def wave_pictures(drawn: DrawnMeasure) -> Iterator[Picture]:
    """The grand averages, of everyone and of each group, and their scalp maps."""
    assert drawn.measure is not None
    n_people = [len(drawn.members([found])) for found in drawn.scores]
    kinds = {drawn.kind_of(found) == CONDITIONS for found in drawn.scores}
    caption = [f"{'Grand averages' if max(n_people) > 1 else 'Averages'} ({_n(n_people)})."]
    if max(n_people) > 1 and True in kinds and drawn.panels[0][1:]:
        caption.append("Conditions have pointwise 95% within-person bands (Cousineau–Morey).")
        caption.append("Other waves have the pointwise 95% band of their mean." * (False in kinds))
    elif max(n_people) > 1:
        caption.append("Each has the pointwise 95% band of its mean.")
    caption.append(f"The measured window is shaded.{_polarity(drawn.group)}")
    if len(drawn.scores) < len(drawn.every):
        caption.append(f"Only {len(drawn.scores)} of {len(drawn.every)} waves are drawn.")
    yield from _picture(
        f"{drawn.name}-waveforms",
        " ".join(filter(None, caption)),
        lambda figure: grand_waves.draw_grand_panels(figure, drawn),
    )

    first = drawn.scores[0]
    members = set(drawn.members([first]))
    groups = sorted(p.group for p in first.people if p.group and p.person in members)
    if 1 < len(levels := list(dict.fromkeys(groups))) <= _MOST_GROUPS:
        yield from _picture(
            f"{drawn.name}-groups",
            f"Grand averages of {listed(f'{name} (n = {groups.count(name)})' for name in levels)}.",
            lambda figure: grand_waves.draw_group_panels(figure, drawn, levels),
        )

    caption_of_maps = f"Scalp maps of the mean {span(drawn.measure.window)} ({_n(n_people)})."
    yield from _maps(f"{drawn.name}-maps", caption_of_maps, scalp.window_maps(drawn))


def people_picture(drawn: DrawnMeasure) -> Iterator[Picture]:
    people = drawn.group.people
    count = _first(min(len(people), grand_waves.MAX_PEOPLE), len(people))
    caption = (
        f"Each person's waveforms over the whole epoch, on their own scale ({count}). The upright "
        f"line is time 0, and the measured window is shaded.{_polarity(drawn.group)}"
    )
    return _picture(f"{drawn.name}-people", caption, lambda f: grand_waves.draw_people(f, drawn))


def scores_picture(drawn: DrawnMeasure) -> Iterator[Picture]:
    caption = (
        f"Each score with its 95% interval, and the mean with its own "
        f"({_n(len(found.counted) for found in drawn.scores)}). A hollow score is left out."
    )
    return _picture(f"{drawn.name}-scores", caption, lambda f: scores.draw_score_panels(f, drawn))


def butterfly_pictures(group: Group) -> Iterator[Picture]:
    for session, grand in group.grands.items():
        if grand.people and len(grand.info["bads"]) < len(grand.channels):
            caption = (
                f"Every good channel{f', in session {session}' * bool(session)} "
                f"({_n(map(len, grand.people.values()))}).{_polarity(group)}"
                + f" Only the first {MAX_DRAWN} waves are drawn."
                * (len(grand.people) > MAX_DRAWN)
            )
            yield from _picture(
                "-".join(filter(None, ["all-channels", session])),
                caption,
                partial(grand_waves.draw_butterflies, grand=grand, settings=group.settings),
            )


def blink_pictures(group: Group) -> Iterator[Picture]:
    people = [person for person in group.people if person.result.cleaning.blink is not None]
    if shown := people[: grand_waves.MAX_PEOPLE]:
        caption = (
            f"The blinks of each person who was corrected ({_first(len(shown), len(people))}). The "
            "head shows a blink's height at each electrode, which should be greatest at the front. "
            "Beside it is the average blink where it is greatest, over one second, before and "
            f"after correction.{_polarity(group)}"
        )
        negative_up = group.settings.report.negative_up
        yield from _picture(
            "blinks", caption, lambda f: draw_blinks(f, shown, negative_up=negative_up)
        )


def model_pictures(drawn: DrawnMeasure) -> Iterator[Picture]:
    """An interaction plot for each model that has a within-person factor, or two factors."""
    models = [
        model
        for model in drawn.group.models
        if model.measure == drawn.name and (model.design.within or len(model.design.between) > 1)
    ]
    for model in models[:_MOST_MODELS]:
        design, wave = model.design, wave_words(drawn.group.settings, drawn.name, model.wave)
        kind = "within-person intervals (Cousineau–Morey)" if design.within else "intervals"
        caption = [
            f"Means{f' of {wave}' * bool(wave)} by {listed([*design.within, *design.between])}",
            f" in session {model.session}" * bool(model.session),
            f" (n = {len(model.subjects)}), with 95% {kind}.",
            f" They are the scores as compared by {model.equalised_by}." * bool(model.equalised_by),
            " They are not adjusted for covariates." * bool(design.covariates),
        ]
        inverted = drawn.group.settings.report.negative_up and model.unit != "ms"
        y_label = scores.score_label(drawn, model.unit)
        yield from _picture(
            "-".join(filter(None, [drawn.name, model.wave, model.session, "interaction"])),
            "".join(caption) + _polarity(drawn.group) * inverted,
            partial(draw_interaction, model=model, y_label=y_label, inverted=inverted),
        )


def slope_pictures(group: Group) -> Iterator[Picture]:
    for (session, name), found in islice(group.slope_images.items(), MAX_DRAWN):
        caption = (
            f"The slope {in_session(session, name)}: trials at {found.channels} in the order of "
            f"{found.column} (n = {found.n_people}). Each person's trials are ranked within their "
            "condition, weighted, and smoothed over neighbouring ranks, and people are averaged."
        )
        draw = partial(_draw_slope, found=found, times=group.grands[session].times, group=group)
        yield from _picture("-".join(filter(None, [name, session, "image"])), caption, draw)


def map_test_pictures(group: Group, found: MapTest) -> Iterator[Picture]:
    if (test := found.test) is None:
        return
    compared = [] if found.comparison == AGAINST_ZERO else found.comparison.split(" - ")
    name = "-".join(filter(None, [found.wave, *compared, found.session]))
    count = f"n = {listed(test.settings.n_subjects)}"
    statistic, title = (
        "F" if test.settings.statistic == "F" else "t",
        map_title(group.settings, found),
    )
    size = 5.9, min(7, max(1.8, 0.11 * len(test.p)))
    is_of_levels = (
        found.effect
        and statistic == "t"
        and found.effect not in group.settings.statistics.covariates
    )
    sign = " A factor counts as its first level minus its second." * bool(is_of_levels)
    yield from _picture(
        f"{name}-everywhere",
        f"The {statistic} statistic at every channel and time, for {title} ({count}).{sign}",
        lambda f: draw_significance(test, lay_out(f, 1, size, Margins(left=1))[0]),
    )
    clusters = significant_clusters(found)[:MAX_CLUSTERS]
    caption = (
        f"Each significant cluster: the mean {statistic} over its times, with its channels marked "
        f"({count})."
    )
    yield from _maps(f"{name}-clusters", caption, scalp.cluster_maps(found.grand, test, clusters))


def _draw_slope(figure: Figure, found: SlopeImage, times: Array, group: Group) -> None:
    figure.set_size_inches(6.5, 4.6)
    figure.set_layout_engine("constrained")
    order = Order(found.column, found.values)
    images = {found.channels: found.image}
    draw_images(figure, images, times, found.unit, order, row_name="Trials, low to high")
    figure.axes[0].set_xlim(1e3 * times[0], 1e3 * times[-1])
    figure.axes[1].yaxis.set_inverted(group.settings.report.negative_up)


def _maps(name: str, caption: str, maps: list[scalp.ScalpMap]) -> Iterator[Picture]:
    if maps:
        yield from _picture(name, caption, partial(scalp.draw_maps, maps=maps))


def _n(counts: Iterable[int]) -> str:
    ordered = sorted(set(counts) - {0} or {0})
    return f"n = {ordered[0]}" + f" to {ordered[-1]}" * (len(ordered) > 1)


def _first(n_shown: int, n_all: int) -> str:
    return f"the first {n_shown} of " * (n_shown < n_all) + f"n = {n_all}"


def _polarity(group: Group) -> str:
    return " Negative is up." * group.settings.report.negative_up


def _picture(name: str, caption: str, draw: Callable[[Figure], object]) -> Iterator[Picture]:
    """A figure that cannot be drawn, as with two sensors in one place, costs nothing else."""
    file = io.BytesIO()
    try:
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the browser supplies a missing glyph
            figure = Figure()
            draw(figure)
            figure.savefig(file, format="svg", dpi=_IMAGE_DPI, metadata=_NO_METADATA)
    except Exception as error:
        warn("no figure", f"the figure {name} could not be drawn: {one_line(error)}")
        return
    width, height = (round(_PIXELS_PER_INCH * inches) for inches in figure.get_size_inches())
    yield Picture(name, file.getvalue(), (width, height), caption)
