"""The report: one page that needs no other file, runs no script, and opens with its summary."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._stats.group_tests import pooled_variance
from .._study import tables
from .._study.group import Group, in_session
from .._study.group_scores import GroupScores
from . import pictures
from .cautions import find_cautions
from .everyone import Everyone
from .figures.measured import DrawnMeasure
from .findings import (
    Finding,
    MeasureFindings,
    map_finding,
    map_title,
    measure_findings,
    significant_clusters,
    wave_words,
)
from .methods import methods_text
from .pictures import Picture
from .rendering import render

# Beyond these, a page could be neither read nor mailed. The CSV files have everything.
_MOST_MEASURES_DRAWN = 12
_MOST_PICTURE_BYTES = 6_000_000  # which take a third more in the page
_MOST_ROWS = 2500  # in each of the tables that have a row for each person


class Report(NamedTuple):
    page: str
    pictures: list[Picture]


@dataclass
class MeasurePart:
    findings: MeasureFindings
    descriptives: list[dict[str, object]]
    shown: list[Picture] = field(default_factory=list)
    of_people: list[Picture] = field(default_factory=list)
    same_waves_as: int | None = None  # the place of an earlier measure that shows its waveforms


class MapPart(NamedTuple):
    finding: Finding
    title: str
    pictures: list[Picture]
    clusters: list[dict[str, object]]


def make_report(group: Group) -> Report:
    measures = list(_measure_parts(group))
    maps = [
        MapPart(
            map_finding(group.settings, found),
            map_title(group.settings, found),
            list(pictures.map_test_pictures(group, found)),
            significant_clusters(found)[: pictures.MAX_CLUSTERS],
        )
        for found in group.maps
    ]
    slopes = list(pictures.slope_pictures(group))
    blinks = list(pictures.blink_pictures(group))
    butterflies = list(pictures.butterfly_pictures(group))
    drawn = [picture for part in measures for picture in part.shown]
    drawn += [picture for part in maps for picture in part.pictures]
    drawn += [*slopes, *blinks, *butterflies, *(p for part in measures for p in part.of_people)]
    _keep_page_small(drawn)
    quality = tables.quality_table(group)
    page = render(
        "report.html.jinja",
        group=group,
        everyone=Everyone(group),
        cautions=find_cautions(group, quality),
        measures=measures,
        slopes=slopes,
        maps=maps,
        blinks=blinks,
        butterflies=butterflies,
        quality=quality.head(_MOST_ROWS + 1).to_dict("records"),
        methods=methods_text(group),
        most_rows=_MOST_ROWS,
        in_session=in_session,
        wave_words=lambda measure, wave: wave_words(group.settings, measure, wave),
    )
    return Report(page, drawn)


def _keep_page_small(drawn: Sequence[Picture]) -> None:
    """The earlier pictures have the first claim to room."""
    room = _MOST_PICTURE_BYTES
    for picture in drawn:
        picture.is_in_page = len(picture.svg) <= room
        room -= len(picture.svg) * picture.is_in_page


def _measure_parts(group: Group) -> Iterator[MeasurePart]:
    """Measures that share their window, channels and waves share their waveforms and maps."""
    first_with: dict[object, int] = {}
    for index, findings in enumerate(measure_findings(group)):
        part = MeasurePart(findings, [row for s in findings.scores for row in _descriptives(s)])
        drawn = DrawnMeasure(group, findings.name)
        if index < _MOST_MEASURES_DRAWN and drawn.scores:
            if (measure := drawn.measure) is not None:
                waves = tuple((scores.session, scores.wave) for scores in drawn.scores)
                first = first_with.setdefault((measure.window, measure.region_name, waves), index)
                if first < index:
                    part.same_waves_as = first
                else:
                    part.shown += pictures.wave_pictures(drawn)
                    part.of_people += pictures.people_picture(drawn) if group.people[1:] else []
            models = list(pictures.model_pictures(drawn))
            part.shown = [*part.shown[:1], *models, *part.shown[1:]]
            part.of_people += pictures.scores_picture(drawn)
        yield part


def _descriptives(scores: GroupScores) -> Iterator[dict[str, object]]:
    """Over everyone who counts, and then over each group."""
    for name in [None, *sorted({person.group for person in scores.counted if person.group})]:
        own = [person.score for person in scores.counted if name in (None, person.group)]
        values = np.array([score.value for score in own])
        errors = [score.sme for score in own if score.sme >= 0]
        yield {
            "scores": scores,
            "group": name or "all",
            "n": len(values),
            "mean": float(values.mean()) if own else math.nan,
            "sd": math.sqrt(pooled_variance([values])),
            "rms_sme": math.sqrt(np.mean(np.square(errors))) if errors else math.nan,
        }
