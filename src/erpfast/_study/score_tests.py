"""The tables of tests, statistics.csv and effects.csv, and their one correction."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.types import Array
from .._stats.design import Design, DesignError
from .._stats.group_tests import TTest, holm, people_worth_double_trials, reliability, t_test
from .._stats.linear_model import WELCH, pairs
from .effects import ScoreModel, comparable_values, effect_rows
from .group_scores import AGAINST_ZERO, GroupScores, PersonScore, is_linear, scores_in
from .settings import Settings

Row = dict[str, Any]
Absent = Sequence[tuple[str, str | None, str]]  # a name, a session (None for all) and a reason
_STATISTICS_COLUMNS = [
    *("measure", "condition", "comparison", "n_subjects", *TTest._fields, "reliability", "rms_sme"),
    *("unit", "p_uncorrected", "people_worth_double_trials", "left_out", "session", "p_holm"),
    *("effect", "test", "equalised_by"),
]
_EFFECTS_COLUMNS = [
    *("measure", "effect", "F", "df1", "df2", "p", "p_classical", "p_holm", "partial_eta_squared"),
    *("slope", "n_subjects", "condition", "session", "epsilon", "test", "equalised_by"),
    *("slope_ci_low", "slope_ci_high", "unit", "left_out", "repeats_statistics"),
]
_FEWEST_FOR_PAIRS = 3  # levels. The effect of two is their pair.


class Tests(NamedTuple):
    statistics: pd.DataFrame
    effects: pd.DataFrame


def find_tests(
    settings: Settings, scores: Sequence[GroupScores], models: Sequence[ScoreModel], absent: Absent
) -> Tests:
    """``p_holm`` corrects over all contrasts, slopes and effects, each of which counts once.

    A pair follows its effect, and so is significant only if that is too.
    """
    by_wave = {
        (found.measure, found.wave, found.session): list(_wave_rows(settings, found, absent))
        for found in scores
    }
    statistics = [row for rows in by_wave.values() for row in rows]
    effects: list[Row] = []
    follow_ups: list[tuple[Row, Row]] = []  # each with its effect
    for model in models:
        shared = _describe(model, absent)
        for row in effect_rows(model, settings.estimate.random_state):
            levels = {**model.design.within, **model.design.between}.get(str(row["effect"]), ())
            effect = (
                shared
                | row
                | {"repeats_statistics": model.only_compares_groups and len(levels) == 2}
            )
            effects.append(effect)
            if model.only_compares_groups:
                between = by_wave[model.measure, model.wave, model.session][1:]
                follow_ups += [(pair, effect) for pair in between]
            elif len(levels) >= _FEWEST_FOR_PAIRS:
                added = [shared | pair for pair in _pair_rows(model, row["effect"])]
                statistics += added
                follow_ups += [(pair, effect) for pair in added]

    following = {id(pair) for pair, _ in follow_ups}
    others = [row for row in statistics if id(row) not in following]
    planned = {*settings.contrasts, *settings.slopes}
    family = [*effects, *(row for row in others if row["condition"] in planned)] or others
    for row, p in zip(family, holm(np.array([row["p"] for row in family])), strict=True):
        row["p_holm"] = p
    for pair, effect in follow_ups:
        pair["p_holm"] = np.maximum(pair["p"], effect["p_holm"])
    return Tests(
        pd.DataFrame(statistics, columns=_STATISTICS_COLUMNS),
        pd.DataFrame(effects, columns=_EFFECTS_COLUMNS),
    )


def _describe(model: ScoreModel, absent: Absent) -> Row:
    return {
        "measure": model.measure,
        "condition": model.wave,
        "session": model.session,
        "n_subjects": len(model.subjects),
        "unit": model.unit,
        "equalised_by": model.equalised_by,
        "left_out": _left_out(absent, model.session, model.left_out),
    }


def _left_out(absent: Absent, session: str, reasons: Mapping[str, str]) -> str:
    missing = {name: why for name, own, why in absent if not session or own in (None, session)}
    others = {name: why for name, why in reasons.items() if name not in missing}
    return "; ".join(f"{name}: {why}" for name, why in (missing | others).items())


def _wave_rows(settings: Settings, found: GroupScores, absent: Absent) -> Iterator[Row]:
    """Against zero, and then between each pair of groups."""
    reasons = {p.person.subject.name: p.left_out for p in found.people if p.left_out}
    shared = {
        "measure": found.measure,
        "condition": found.wave,
        "unit": found.unit,
        "left_out": _left_out(absent, found.session, reasons),
        "session": found.session,
        "effect": "",
    }
    yield shared | _against_zero(settings, found)
    names = sorted({person.group for person in found.people if person.group is not None})
    between = [_between(settings, found, pair) for pair in combinations(names, 2)]
    yield from (shared | row for row in _corrected(between))


def _against_zero(settings: Settings, found: GroupScores) -> Row:
    test, name = t_test(_values(found.counted)), "t"
    if not is_linear(settings, found.measure):  # these lie away from zero even in pure noise
        test, name = TTest(*test[:3]), ""
        is_difference_wave = found.wave in (*settings.contrasts, *settings.slopes)
        has_peak = "peak_amplitude" in scores_in(settings, found.measure)
        if is_difference_wave and has_peak and settings.statistics.equal_noise:
            test = TTest(test.mean)  # its interval would leave out zero, and pass for a test
    row = {"comparison": AGAINST_ZERO, "test": name, "equalised_by": "", "p_uncorrected": test.p}
    return row | test._asdict() | _precision([found.counted])


def _between(settings: Settings, found: GroupScores, pair: tuple[str, str]) -> Row:
    samples = [[score for score in found.counted if score.group == name] for name in pair]
    first, second = samples
    try:
        labels = [str(score.group) for score in first + second]
        design = Design.of(len(labels), {}, {"group": labels}, {})
        scores = [[score] for score in first + second]
        values, how = comparable_values(settings, found.measure, scores, design)
    except DesignError:  # too few people, or no noise to match
        test, how = TTest(t_test(_values(first), _values(second)).mean), ""
    else:
        test = t_test(values[: len(first), 0], values[len(first) :, 0])
    row = {"comparison": " - ".join(pair), "test": WELCH, "equalised_by": how}
    return row | test._asdict() | _precision(samples)


def _pair_rows(model: ScoreModel, factor: str) -> list[Row]:
    name = "t" if model.design.matrix.shape[1] == 1 else "HC2"
    shared = {"condition": model.wave or factor, "effect": factor, "test": name}
    return _corrected(
        [
            shared | test._asdict() | {"comparison": f"{first} - {second}"}
            for first, second, test in pairs(model.values, model.design, factor)
        ]
    )


def _corrected(rows: Sequence[Row]) -> list[Row]:
    corrected = holm(np.array([row["p"] for row in rows]))
    return [
        row | {"p": p, "p_uncorrected": row["p"]} for row, p in zip(rows, corrected, strict=True)
    ]


def _values(scores: Sequence[PersonScore]) -> Array:
    return np.array([found.score.value for found in scores])


def _precision(samples: Sequence[Sequence[PersonScore]]) -> Row:
    errors = [sme for sample in samples for person in sample if (sme := person.score.sme) >= 0]
    rms_sme = math.sqrt(np.mean(np.square(errors))) if errors else math.nan
    n_people, share = sum(map(len, samples)), reliability(list(map(_values, samples)), rms_sme)
    return {
        "n_subjects": n_people,
        "reliability": share,
        "rms_sme": rms_sme,
        "people_worth_double_trials": people_worth_double_trials(n_people, share),
    }
