"""Each measure's models: who enters them, with which scores, and their effects."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.checks import generator
from .._core.flags import Flag
from .._core.types import Array
from .._stats.comparable import (
    JACKKNIFE,
    JACKKNIFED_SCORE,
    MATCHED_NOISE,
    jackknifed,
    with_matched_noise,
)
from .._stats.design import Design, DesignError
from .._stats.linear_model import f_test, slope
from .design import Layout, covariates_of, design_of, find_layouts, missing_value
from .group_scores import GroupScores, PersonScore, is_linear
from .plan import Subject
from .settings import Difference, Settings


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreModel:
    """One measure, in the people who have every cell."""

    measure: str
    wave: str  # "" for the model of the factors' conditions
    session: str  # "" where sessions are a factor
    unit: str
    design: Design
    subjects: tuple[Subject, ...]
    values: Array  # (people, cells)
    covariates: Mapping[str, Array]
    equalised_by: str  # "", JACKKNIFE or MATCHED_NOISE
    left_out: Mapping[str, str]  # the reasons, by name

    @property
    def only_compares_groups(self) -> bool:
        """Then its pairs are the comparisons of groups that every wave gets."""
        design = self.design
        return len(design.between) == 1 and not design.within and not design.covariates


def find_models(
    settings: Settings, scores: Sequence[GroupScores], sessions: Sequence[str]
) -> Iterator[ScoreModel | Flag]:
    """A model that cannot be fitted gives a flag, and costs the study nothing else."""
    for measure, definition in settings.measures.items():
        by_wave = {(s.session, s.wave): s for s in scores if s.measure == measure}
        waves = list(dict.fromkeys(wave for _, wave in by_wave))
        for layout in find_layouts(settings, waves, sessions, definition.on):
            place = layout.describe(measure)
            entered, left_out = _enter(settings, layout, by_wave)
            for name, reason in left_out.items():
                if layout.within:  # or else the wave's own flags have said so
                    yield Flag("lacks a cell", f"left out of the model of {place}: {reason}.", name)
            try:
                yield _fit(settings, measure, layout, entered, left_out)
            except DesignError as error:
                yield Flag("no model", f"{place} has no tests of effects. {error}")


def comparable_values(
    settings: Settings,
    measure: str,
    scores: Sequence[Sequence[PersonScore]],
    design: Design,
) -> tuple[Array, str]:
    """Return (people, waves), and how the effect of unequal noise was taken out of them."""
    if is_linear(settings, measure) or not settings.statistics.equal_noise:
        return np.array([[found.score.value for found in row] for row in scores]), ""
    definition = settings.measures[measure]
    if not isinstance(definition, Difference):
        return _equalised(measure, scores, design)
    (first, how), (second, other) = (
        _equalised(part, scores, design) for part in definition.difference
    )
    return first - second, " and ".join(sorted({how, other} - {""}))


def effect_rows(model: ScoreModel, random_state: int) -> Iterator[dict[str, Any]]:
    for effect in model.design.effects:
        row = f_test(model.values, model.design, effect, generator(random_state))._asdict()
        found = slope(model.values, model.design, effect)
        estimate = [math.nan] * 3 if found is None else found[:3]
        row |= zip(("slope", "slope_ci_low", "slope_ci_high"), estimate, strict=True)
        yield row | {"effect": effect.name}


def _enter(
    settings: Settings, layout: Layout, by_wave: Mapping[tuple[str, str], GroupScores]
) -> tuple[list[list[PersonScore]], dict[str, str]]:
    """Return the scores of each person who has them all, and why each other person is out."""
    found: dict[str, dict[tuple[str, str], PersonScore]] = {}
    for part in layout.parts:
        for score in by_wave[part].people if part in by_wave else ():
            found.setdefault(score.person.subject.name, {})[part] = score
    entered, left_out = [], {}
    for name, own in sorted(found.items()):
        reasons = [missing_value([score.person.subject for score in own.values()], settings)]
        for session, wave in layout.parts:
            where = f" in session {session}" if session != layout.session else ""
            if (session, wave) not in own:
                reasons.append(f"it has no results{where}")
            elif reason := own[session, wave].left_out:
                reasons.append(f"{wave}{where}: {reason}")
        if any(reasons):
            left_out[name] = next(filter(None, reasons))
        else:
            entered.append([own[part] for part in layout.parts])
    return entered, left_out


def _fit(
    settings: Settings,
    measure: str,
    layout: Layout,
    entered: Sequence[Sequence[PersonScore]],
    left_out: Mapping[str, str],
) -> ScoreModel:
    visits = [[score.person.subject for score in row] for row in entered]
    design = design_of(visits, layout.within, settings)
    values, equalised_by = comparable_values(settings, measure, entered, design)
    return ScoreModel(
        measure=measure,
        wave=layout.wave,
        session=layout.session,
        unit=entered[0][0].score.unit,
        design=design,
        subjects=tuple(own[0] for own in visits),
        values=values @ layout.averaging.T,
        covariates=covariates_of(visits, settings),
        equalised_by=equalised_by,
        left_out=left_out,
    )


def _equalised(
    measure: str, entered: Sequence[Sequence[PersonScore]], design: Design
) -> tuple[Array, str]:
    scores = [[s.person.result.measured[measure][s.wave].score for s in row] for row in entered]
    measured = np.array([[score.value for score in row] for row in scores])
    excerpts = [[score.excerpt for score in row if score.excerpt] for row in scores]
    if not excerpts[0]:  # a mean amplitude
        return measured, ""
    if scores[0][0].score == JACKKNIFED_SCORE:
        values = jackknifed(excerpts, design)
        if np.isfinite(values).all():
            return values, JACKKNIFE
    if not any(len(excerpt.noise) for row in excerpts for excerpt in row):
        raise DesignError(
            "Peaks and latencies are compared at equal noise, and the noise is unknown. Set "
            "[estimate] bootstraps above 0."
        )
    values = with_matched_noise(excerpts, design)
    return np.where(np.isnan(values), measured, values), MATCHED_NOISE
