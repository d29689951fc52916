"""A methods paragraph that says what was actually done."""

from collections.abc import Iterator
from importlib.metadata import version

from .._averages import AVERAGES
from .._core.config import VERSION
from .._core.method import Method
from .._denoisers import DENOISERS
from .._estimate.estimator import describe_average, describe_denoiser
from .._group.group import Group
from .._group.plan import ConditionRule
from .._stats.scores import SCORES
from . import references
from .results_text import CORRECTIONS
from .wording import counted, formula, listed, place, span, spread


def methods_text(group: Group) -> tuple[str, list[str]]:
    """Return the paragraph, and the references that it cites."""
    parts = (_people, _epochs, _conditions, _averaging, _scoring, _testing)
    paragraph = " ".join(sentence for part in parts for sentence in part(group))
    methods = (*AVERAGES.values(), *DENOISERS.values())
    citations = {*references.ALL, *(method.citation for method in methods if method.citation)}
    return paragraph, sorted(full for short, full in citations if short in paragraph)


def _count(group: Group, n: int) -> str:
    """Files may be anything, but a study knows its people."""
    if not group.plan.analysis.is_study:
        return counted(n, "file")
    return counted(n, "participant" if len(group.sessions) == 1 else "recording")


def _each(group: Group) -> str:
    return _count(group, 1).removeprefix("1 ")


def _people(group: Group) -> Iterator[str]:
    plan = group.plan
    names = {subject.name for subject, _ in group.results}
    who = (
        counted(len(names), "participant") if plan.analysis.is_study else _count(group, len(names))
    )
    yield (
        f"Event-related potentials were computed for {who} with erpfast {VERSION} and MNE-Python "
        f"{version('mne')} ({references.MNE.short})."
    )
    if len(group.sessions) > 1:
        yield f"The sessions {listed([str(name) for name in group.sessions])} were analysed apart."
    if plan.excluded:
        yield f"{counted(len(plan.excluded), 'further participant')} had been excluded beforehand."
    if group.failures:
        yield f"The data of {_count(group, len(group.failures))} could not be analysed."


def _epochs(group: Group) -> Iterator[str]:
    analysis = group.plan.analysis
    reading, preparation = analysis.reading, analysis.preparation
    everyone = [result.averages for _, result in group.results]
    times = everyone[0].survey.times
    if reading.window and any(averages.was_continuous for averages in everyone):
        low, high = reading.band or (None, None)
        band = ""
        if low or high:
            one_edge = f"above {low:g}" if low else f"below {high:g}"
            edges = f"from {low:g} to {high:g}" if low and high else one_edge
            band = f"filtered {edges} Hz with MNE's default zero-phase FIR filter and "
        yield f"Continuous data were {band}cut {span(reading.window)} around each event."
        if preparation is None and reading.window[0] < 0:
            yield "The mean up to the event was subtracted."
        if not band:
            yield "They were not filtered further."
    else:
        yield f"The epochs ran {span((times[0], times[-1]))}, and were not filtered further."
    if preparation is None:
        return

    if any(len(subject.runs) > 1 for subject, _ in group.results):
        yield "Each participant's runs were joined after cutting."
    if preparation.reference is None:
        yield "The reference was left as recorded."
    elif preparation.reference == "average":
        yield "The EEG was referenced to the average of the good channels."
    else:
        yield f"The EEG was referenced to {listed(preparation.reference)}."
    baseline = preparation.baseline
    if analysis.baseline_regression is not None:
        yield (
            f"The baseline {span(analysis.baseline_regression)} was regressed out, in three bins, "
            f"in place of being subtracted (after {references.ALDAY.short})."
        )
    elif baseline is False or (baseline is True and times[0] >= 0):
        is_inherited = any("baseline" in averages.restored for averages in everyone)
        yield "The files' own baseline was kept." if is_inherited else "No baseline was subtracted."
    else:
        window = (times[0], 0) if baseline is True else baseline
        yield f"The mean {span(window)} was subtracted as the baseline."
    if preparation.reject is None:
        yield "No trials were rejected by amplitude."
    else:
        qualities = [quality for averages in everyone for quality in averages.quality.values()]
        share = 1 - sum(q.n_used for q in qualities) / sum(q.n_found for q in qualities)
        yield (
            f"Trials that spanned over {preparation.reject:g} µV on any good EEG channel were "
            f"rejected ({share:.1%})."
        )


def _conditions(group: Group) -> Iterator[str]:
    analysis = group.plan.analysis
    if analysis.rules:
        yield f"The conditions were {listed([_define(rule) for rule in analysis.rules])}."
    else:
        yield f"Trials were grouped by {'event' if analysis.by == 'event' else f'“{analysis.by}”'}."
    counts: dict[str, list[int]] = {}
    for _, result in group.results:
        for name in result.averages.names:
            counts.setdefault(name, []).append(result.averages.quality[name].n_used)
    each = "; ".join(f"{name}, {spread(own)}" for name, own in counts.items())
    yield f"Trials per {_each(group)} were: {each}."


def _define(rule: ConditionRule) -> str:
    parts = [f"events {', '.join(rule.events)}" if rule.events else "", rule.where or ""]
    return f"{rule.name} ({' where '.join(filter(None, parts)) or 'all trials'})"


def _cited(settings: str, method: Method) -> str:
    sources = [method.citation.short] if method.citation else []
    return f"{method.sentence} ({'; '.join([settings.removesuffix('()'), *sources])})"


def _averaging(group: Group) -> Iterator[str]:
    estimator = group.plan.analysis.estimator
    average, everyone = estimator.average, [result.averages for _, result in group.results]
    yield f"They were averaged with {_cited(describe_average(average), average)}."
    methods = [quality.method for averages in everyone for quality in averages.quality.values()]
    if n_plain := sum(method not in ("", average.name) for method in methods):
        cases = counted(n_plain, "case")
        yield f"In {cases} a condition had too few trials for this, and got the plain mean."
    if estimator.denoiser is not None:
        row = DENOISERS[group.plan.analysis.denoiser or ""]
        yield (
            f"The {'averages were' if row.is_linear else 'trials were first'} filtered with "
            f"{_cited(describe_denoiser(estimator.denoiser), row)}, fitted once to all conditions "
            f"of each {_each(group)}."
        )
        if n_unfitted := sum(averages.n_unfitted for averages in everyone):
            yield f"The fits left out {counted(n_unfitted, 'trial')} with gross artifacts, in all."
        for name in everyone[0].chosen:
            chosen = spread([averages.chosen[name] for averages in everyone])
            yield f"Cross-validation chose {name} for each {_each(group)}: {chosen}."
    for what in dict.fromkeys(name for averages in everyone for name in averages.restored):
        count = sum(what in averages.restored for averages in everyone)
        where = "" if count == len(everyone) else f" in the {_count(group, count)} that had one"
        yield f"The {what} was restored after averaging{where}."


def _scoring(group: Group) -> Iterator[str]:
    analysis, first = group.plan.analysis, group.results[0][1]
    for contrast in first.contrasts:
        name = f"contrast {contrast.name}" if analysis.is_study else "difference wave"
        yield f"The {name} was {formula(contrast)}."
    if len(group.results) > 1:
        n_members = sum(len(grand.members) for grand in group.grands.values())
        members = _count(group, n_members)
        yield f"The grand average weighted each of {members} equally, without their bad channels."
    for measure, measured in zip(analysis.measures, first.measured, strict=True):
        kind, region = SCORES[measure.score], measured.region
        polarity = "" if kind.is_linear else f"{measure.polarity} "
        channels = region.names if region and not region.left_out else measure.channels
        where = f"{span(measure.window)} {place(channels)}"
        yield f"The measure {measure.name} was the {polarity}{kind.title} {where}."
    if analysis.measures and analysis.bootstraps:
        how = "of trials, each of which repeated the whole estimator"
        if first.averages.chosen:
            how += ", with cross-validated settings held fixed"
        if analysis.estimator.has_pseudo_trials:
            how = "of pseudo-trials (the average plus each trial's influence on it)"
        if analysis.estimator.is_plain:
            how = "of trials"
        yield (
            f"The standardised measurement error ({references.LUCK.short}) of each score is its "
            f"standard deviation over {analysis.bootstraps:,} bootstrap samples {how}."
        )


def _testing(group: Group) -> Iterator[str]:
    plan = group.plan
    if not plan.analysis.is_study:
        return
    if plan.min_trials > 1:
        left = sum(
            any(
                0 < quality.n_used < plan.min_trials for quality in result.averages.quality.values()
            )
            for _, result in group.results
        )
        yield (
            f"A participant with under {plan.min_trials} trials in a condition was left out of its "
            f"tests and grand average, which applied to {left}."
        )
    if any(SCORES[measure.score].is_linear for measure in plan.analysis.measures):
        yield "Mean amplitudes were tested against zero with two-tailed t-tests."
    if plan.analysis.measures and (n_groups := len(set(group.groups.values()))) > 1:
        pairs = (
            f", for each pair, with the correction of {references.HOLM.short}"
            if n_groups > 2
            else ""
        )
        yield f"Scores were compared by {plan.between} with Welch's two-tailed t-test{pairs}."
    if tests := [found.test for found in group.everywhere if found.test is not None]:
        settings = tests[0].settings
        sources = {"tfce": references.SMITH, "cluster": references.MARIS, "max": references.MARIS}
        details = {"tfce": "E = 0.5, H = 2; ", "cluster": "threshold p = .05; ", "max": ""}
        counts = sorted({test.settings.n_permutations for test in tests})
        yield (
            "Each contrast was also tested at all channels and times with a two-tailed permutation "
            f"t-test ({' or '.join(f'{count:,}' for count in counts)} permutations), corrected by "
            f"{CORRECTIONS[settings.correction]} ({details[settings.correction]}"
            f"{sources[settings.correction].short}). No correction was made across these tests."
        )
