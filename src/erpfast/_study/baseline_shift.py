"""How far baseline regression moved one person's scores."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._core.conditions import Conditions
from .._core.recording import Recording
from .._estimate.estimator import Estimator
from .._estimate.regions import channels_of, find_region_waves
from .._estimate.scoring import Question
from .._estimate.waveforms import estimate
from .measuring import Measured


def find_shifts(
    recording: Recording,
    conditions: Conditions,
    estimator: Estimator,
    questions: Mapping[str, Question],
    weights: Mapping[str, Mapping[int, float]],
    measured: Mapping[str, Mapping[str, Measured]],
) -> dict[str, dict[str, float]]:
    """By measure and wave: the mean amplitude, less what it is with the baseline subtracted.

    Only continuous recordings have both.
    """
    asked = {n: q for n, q in questions.items() if q.kind.is_linear and not q.region.is_empty}
    if recording.past is None or not asked:
        return {}
    usual, regions = (
        replace(estimator, baseline_regression=None),
        [q.region for q in asked.values()],
    )
    fit = estimate(recording, conditions, usual, channels_of(regions), with_checks=False)
    found = find_region_waves(
        recording, conditions, usual, fit, regions, 0, np.random.default_rng(0)
    )
    shifts: dict[str, dict[str, float]] = {name: {} for name in asked}
    for (name, question), waves in zip(asked.items(), found, strict=True):
        assert waves is not None
        for wave in (wave for wave in measured[name] if wave in weights):
            (value,), _ = question.evaluate(waves.combine(weights[wave])[0][None, question.samples])
            shifts[name][wave] = measured[name][wave].score.value - float(value)
    return shifts
