"""Flag conditions that differ in what the eyes did, since that can pass for an effect.

Some of each blink outlasts the correction, and sideways movements are not corrected.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._core.conditions import Conditions
from .._core.flags import Flag
from .._core.types import Array, Contrasts

_MOST_TO_PAIR = 8  # conditions, in a study without contrasts
_FEWEST_TRIALS, _FEWEST_PEOPLE = 8, 3
_ALPHA_OF_A_PERSON, _ALPHA_OF_THE_GROUP = 0.001, 0.05


class _Sign(NamedTuple):
    code: str
    what: str
    smallest: float  # difference that matters
    scale: float
    unit: str
    way_out: str


_SIGNS = (
    _Sign(
        "conditions differ in blinks",
        "the share of trials with a blink",
        0.1,
        100,
        "percentage points",
        "A little of each blink remains, so treat frontal effects with care.",
    ),
    _Sign(
        "conditions differ in sideways eye movement",
        "the sideways eye signal",
        3.2,  # µV, or 0.2 degrees of gaze (Woodman and Luck, 2003)
        1,
        "µV",
        "It is not corrected, so treat lateral effects with care.",
    ),
)


def flag_eyes_of_person(
    eyes: Array, conditions: Conditions, contrasts: Contrasts
) -> Iterator[Flag]:
    """``eyes`` is (trials, 2): blinks and sideways movement."""
    rows_of = dict(zip(conditions.names, conditions.rows, strict=True))
    comparisons, n_tests = _comparisons(contrasts, conditions.names)
    alpha = _ALPHA_OF_A_PERSON / max(n_tests, 1)
    for column, sign in enumerate(_SIGNS):
        values = {name: eyes[rows, column] for name, rows in rows_of.items()}
        if any(_differs(values, weights, sign.smallest, alpha) for weights in comparisons.values()):
            # The text is the same for everyone, so that their flags are joined.
            text = f"{sign.what} differs between conditions: see quality.csv. {sign.way_out}"
            yield Flag(sign.code, text)


def _differs(
    by_condition: Mapping[str, Array], weights: Mapping[str, float], smallest: float, alpha: float
) -> bool:
    samples = [by_condition[condition] for condition in weights]
    samples = [values[np.isfinite(values)] for values in samples]
    counts, factors = np.array(list(map(len, samples))), np.array(list(weights.values()))
    if counts.min() < _FEWEST_TRIALS:
        return False
    difference = factors @ [values.mean() for values in samples]
    # The variance about the common mean is right if nothing differs, and is never zero.
    error = np.concatenate(samples).std(ddof=1) * math.sqrt((factors**2 / counts).sum())
    return abs(difference) >= smallest and _is_sure(difference, error, counts.sum(), alpha)


def flag_eyes_of_group(
    people: Sequence[Mapping[str, tuple[float, float]]], contrasts: Contrasts, place: str
) -> Iterator[Flag]:
    """Each person has, by condition, the share of blinks and the mean sideways movement."""
    names = list(dict.fromkeys(name for person in people for name in person))
    comparisons, n_tests = _comparisons(contrasts, names)
    for column, sign in enumerate(_SIGNS):
        sizes = []
        for name, weights in comparisons.items():
            have_all = [person for person in people if weights.keys() <= person.keys()]
            found = np.array([sum(w * p[c][column] for c, w in weights.items()) for p in have_all])
            if len(found := found[np.isfinite(found)]) < _FEWEST_PEOPLE:
                continue
            mean, error = found.mean(), found.std(ddof=1) / math.sqrt(len(found))
            alpha = _ALPHA_OF_THE_GROUP / n_tests
            if abs(mean) >= sign.smallest and _is_sure(mean, error, len(found), alpha):
                sizes.append(f"in {name} by {sign.scale * mean:.3g} {sign.unit}")
        if sizes:
            text = f"across people, {sign.what} differs {', and '.join(sizes)}. {sign.way_out}"
            yield Flag(sign.code, text, place=place)


def _comparisons(contrasts: Contrasts, names: Sequence[str]) -> tuple[Contrasts, int]:
    """The planned differences, or else every pair, and how many tests to correct for."""
    planned = {}
    for name, weights in contrasts.items():
        size = sum(map(abs, weights.values())) / 2
        if abs(sum(weights.values())) < 1e-3 * size:  # a sum of conditions compares none
            planned[repr(name)] = {part: weight / size for part, weight in weights.items()}
    if planned or len(names) > _MOST_TO_PAIR:
        return planned, 1
    pairs = {f"{a!r} against {b!r}": {a: 1.0, b: -1.0} for a, b in combinations(names, 2)}
    return pairs, len(pairs)


def _is_sure(value: float, error: float, n: int, alpha: float) -> bool:
    if abs(value) < error:  # which spares most studies the import
        return False
    from scipy.special import stdtrit

    return bool(abs(value) >= error * stdtrit(n - 1, 1 - alpha / 2))
