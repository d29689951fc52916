"""One person's rows of trials.csv: each trial's mean amplitudes, with weights and its columns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.conditions import Conditions
from .._core.errors import TooFewTrials
from .._core.flags import collecting_flags, warn
from .._core.recording import Recording
from .._core.types import Array
from .._estimate.held_out_filter import filter_held_out
from .._estimate.regions import RegionWaves
from .._estimate.scoring import Question
from .._estimate.trial_scores import hold_to_score, score_trials
from .measuring import Measured
from .settings import Settings

_FOLDS = 5  # as in `denoise`
_PERSONS_COLUMNS = ("subject", "session")  # which are added later


def tabulate_trials(
    recording: Recording,
    conditions: Conditions,
    settings: Settings,
    questions: Mapping[str, Question],
    region_waves: Sequence[RegionWaves | None],
    measured: Mapping[str, Mapping[str, Measured]],
    rng: np.random.Generator,
) -> dict[str, Array]:
    """Return the columns. A trial has a row for each measure and each condition that it is in."""
    asked = [
        (measure, question, found)
        for (measure, question), found in zip(questions.items(), region_waves, strict=True)
        if question.score == "mean_amplitude" and found is not None
    ]
    if not asked:
        return {}
    if (denoiser := settings.estimator.denoiser) is not None:
        try:
            with collecting_flags():  # the fit to all trials has raised them
                trials, _ = filter_held_out(recording, conditions, denoiser, _FOLDS, rng)
        except TooFewTrials as error:
            warn("no single trials", f"it has no rows in trials.csv. {error}")
            return {}
        recording = replace(recording, trials=trials)

    blocks: list[tuple[Array, dict[str, Any]]] = []
    for measure, question, found in asked:
        region, samples = question.region, question.samples
        values, weights = score_trials(recording, conditions, region, samples)
        if settings.estimator.average.is_linear:  # the plain mean counts every trial alike
            weights = np.ones_like(weights)
        scores = region.scale * found.waves[:, samples].mean(axis=1)
        for name, rows, score in zip(conditions.names, conditions.rows, scores, strict=True):
            if _bears_on(settings, measure, name):
                sme = measured[measure][name].score.sme if name in measured[measure] else math.nan
                held = hold_to_score(values[rows], weights[rows], score, sme, name)
                cells = {"condition": name, "measure": measure, "value": values[rows]}
                blocks.append((rows, {**cells, "weight": held, "unit": region.unit}))
    if not blocks:
        return {}

    rows = np.concatenate([some for some, _ in blocks])
    columns = {
        key: np.concatenate([np.broadcast_to(cells[key], len(some)) for some, cells in blocks])
        for key in blocks[0][1]
    }
    of_trials = {"trial": np.arange(len(recording.trials)) + 1, **recording.table}
    others = [*_levels(settings, columns["condition"]).items()]
    others += [(name, column[rows]) for name, column in of_trials.items()]
    for name, column in others:
        while name in columns or name in _PERSONS_COLUMNS:
            name = f"trial_{name}"
        columns[name] = column
    return columns


def _bears_on(settings: Settings, measure: str, condition: str) -> bool:
    """Whether the measure is taken on the condition, or on a contrast or a slope that uses it."""
    waves = [name for name, weights in settings.contrasts.items() if condition in weights]
    waves += [n for n, s in settings.slopes.items() if condition in (s.conditions or [condition])]
    return any(settings.is_taken_on(measure, wave) for wave in (condition, *waves))


def _levels(settings: Settings, conditions: Array) -> dict[str, Array]:
    """A column for each factor."""
    columns = {}
    for factor, levels in settings.factors.items():
        level_of = {condition: level for level, names in levels.items() for condition in names}
        columns[factor] = np.array([level_of.get(name, "") for name in conditions.tolist()])
    return columns
