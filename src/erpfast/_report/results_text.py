"""A sentence for each test, which claims no more than the test shows."""

import math
from collections.abc import Iterator

from .._group.everywhere import Everywhere
from .._group.group import Group
from .._group.statistics import GroupScores, GroupTest
from .._stats.group_tests import people_worth_double_trials
from .._stats.permutation_result import ALPHA
from .._stats.scores import SCORES
from .wording import counted, degrees, listed, number, p_value, place, span

CORRECTIONS = {
    "tfce": "threshold-free cluster enhancement",
    "cluster": "cluster mass",
    "max": "the maximum statistic",
}
_MOSTLY_ERROR = 0.5  # the reliability under which measurement error is most of the variance


def results_text(group: Group) -> Iterator[str]:
    for scores in group.scores:
        yield from (describe_test(scores, test) for test in scores.tests)
    yield from map(describe_everywhere, group.everywhere)


def describe_test(scores: GroupScores, found: GroupTest) -> str:
    measure, test = scores.measure, found.test
    subject = (
        f"{_in_session(scores.session)}the {SCORES[measure.score].title} of {scores.condition} "
        f"{span(measure.window)} {place(scores.channels)}"
    )
    subject = subject[0].upper() + subject[1:]
    if math.isnan(test.mean):
        who = f"in {' or '.join(found.groups)}" if found.groups else "for anyone"
        return f"{subject} could not be measured {who}."
    size = f"{number(test.mean)} {scores.unit}"
    if found.groups:
        (first, second), (n_first, n_second) = found.groups, found.counts
        claim = f"differed by {size} for {first} (n = {n_first}) minus {second} (n = {n_second})"
    else:
        claim = f"was {size} (n = {found.counts[0]})"
    parts = [f"{subject} {claim}"]
    if not math.isnan(test.ci_low):
        parts.append(f"95% CI [{number(test.ci_low)}, {number(test.ci_high)}]")
    if not math.isnan(test.t):
        is_corrected = found.groups and len(scores.tests) > 2
        parts.append(f"{'Welch ' if found.groups else ''}t({degrees(test.df)}) = {number(test.t)}")
        parts.append(f"{'Holm-corrected ' if is_corrected else ''}p {p_value(test.p)}")
        parts.append(f"{'d' if found.groups else 'dz'} = {number(test.effect_size)}")
    return ", ".join(parts) + "."


def describe_power(scores: GroupScores) -> str:
    """Whether more trials or more people would add more power."""
    found = scores.tests[0]
    if math.isnan(found.reliability):
        return ""
    n_people = found.counts[0]
    worth = people_worth_double_trials(n_people, found.reliability)
    if found.reliability < _MOSTLY_ERROR:
        advice = (
            "Measurement error is most of the variance, so more trials would help, as would more "
            "people"
        )
    else:
        advice = (
            "People differ more than their errors, so more people would add more power than more "
            "trials"
        )
    equal = (
        "less than one more person"
        if worth < 1
        else counted(round(worth), "more person", "more people")
    )
    return (
        f"The reliability of {scores.condition} is {number(found.reliability)}. {advice}: twice "
        f"the trials for all {n_people} would add as much as {equal}."
    )


def describe_everywhere(found: Everywhere) -> str:
    against = f"between {listed(found.groups)}" if found.groups else "from zero"
    claim = f"{found.contrast} differs {against}"
    where = _in_session(found.session)
    if found.test is None:
        return f"Whether {where}{claim} could not be tested over all channels and times."
    settings, clusters = found.test.settings, found.test.clusters
    start = f"{where}a permutation test over all channels and times"
    sizes = " and ".join(map(str, settings.n_subjects))
    start = f"{start[0].upper()}{start[1:]} ({CORRECTIONS[settings.correction]}, n = {sizes})"
    lowest = float(found.test.p.min())
    if lowest >= ALPHA:
        return f"{start} gave no evidence that {claim} (lowest corrected p {p_value(lowest)})."
    significant = clusters[clusters["p"] < ALPHA]
    largest = significant.loc[significant["mass"].abs().idxmax()]
    window = round(largest["start"], 3), round(largest["stop"], 3)
    extent = (
        f"{'positive' if largest['sign'] > 0 else 'negative'}, and ran "
        f"{span(window).replace('from', 'from about')} over "
        f"{counted(len(largest['channels']), 'channel')}"
    )
    n_significant = counted(len(significant), "significant cluster")
    which = "one significant cluster" if len(significant) == 1 else f"largest of {n_significant}"
    caution = "the test does not show when or where the effect begins or ends"
    return (
        f"{start} showed that {claim} (corrected p {p_value(lowest)}). The {which} in these "
        f"data was {extent}; {caution}."
    )


def _in_session(session: str | None) -> str:
    return "" if session is None else f"in session {session}, "
