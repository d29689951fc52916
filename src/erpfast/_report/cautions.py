"""Whatever threatens the results, with each kind of thing said once."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from .._core.flags import Flag
from .._study.group import FAILED, Group, in_session, merge_flags
from .._study.group_scores import GroupScores, PersonScore

# These tell what was done, and cast no doubt on a result.
_NOTES = ("epochs already", "interpolated for the map", "names in ASCII", "not scalp EEG")
_HARMLESS_LOSS = 0.05  # of a person's trials
_NOT_IN_TESTS = "left out of tests"
_SAID_OTHERWISE = ("few trials", "bad or missing")  # in scores' flags
_OF_ABSENCE = ("excluded", FAILED, _NOT_IN_TESTS)
_TITLES = {FAILED: "could not be analysed", "lacks a cell": _NOT_IN_TESTS}


class Caution(NamedTuple):
    title: str
    flags: list[Flag]  # which differ in their details. Those of the whole study come first.

    @property
    def other_subjects(self) -> list[str]:
        names = (name for flag in self.flags[1:] for name in flag.subject.split("; "))
        return sorted(set(names) - {""})


class Cautions(NamedTuple):
    threats: list[Caution]
    notes: list[Caution]


def find_cautions(group: Group, quality: pd.DataFrame) -> Cautions:
    """Those who are left out come first."""
    excluded = group.plan.excluded.items()
    flags = [
        *(Flag("excluded", reason or "no reason is given", name) for name, reason in excluded),
        *(flag for flag in group.flags if flag.code == FAILED),
        *_flag_scores(group.scores, said={flag.code for flag in group.flags}),
        *(flag for flag in group.flags if flag.code not in (FAILED, "large error")),
        *(flag for found in group.maps for flag in found.flags),
    ]
    flags += _flag_quality(quality, said={flag.code for flag in flags})
    folders = _input_folders(group)
    by_title: dict[str, list[Flag]] = {}
    for flag in sorted(merge_flags(flags), key=lambda flag: flag.code not in _OF_ABSENCE):
        by_title.setdefault(_TITLES.get(flag.code, flag.code), []).append(_without(folders, flag))
    notes = {*_NOTES, *_small_losses(group)}
    cautions = [
        Caution(title, sorted(alike, key=lambda flag: bool(flag.subject)))
        for title, alike in by_title.items()
    ]
    return Cautions(
        [caution for caution in cautions if caution.title not in notes],
        [caution for caution in cautions if caution.title in notes],
    )


def _small_losses(group: Group) -> set[str]:
    """The codes of losses that are known to be small in everyone, such as a run's last event."""
    small = {"events left out", "trials with NaN"}
    for result in (person.result for person in group.people):
        n_found = sum(quality.n_found for quality in result.quality.values())
        n_lost = {
            "events left out": sum(result.history.not_cut.values()),
            "trials with NaN": n_found - sum(quality.n_used for quality in result.quality.values()),
        }
        codes = small & {flag.code for flag in result.flags}
        small -= {code for code in codes if not 0 < n_lost[code] <= _HARMLESS_LOSS * n_found}
    return small


def _flag_scores(every: Sequence[GroupScores], said: set[str]) -> Iterator[Flag]:
    """One flag for each person and reason, with all the scores that it concerns."""
    places: dict[tuple[str, str, str], dict[str, list[str]]] = {}
    for scores in every:
        for found in scores.people:
            for code, text in _doubts(found, said):
                waves = places.setdefault((code, text, found.person.subject.title), {})
                waves.setdefault(scores.measure, []).append(scores.wave)
    for (code, text, subject), waves in places.items():
        place = "; ".join(f"{measure} of {', '.join(names)}" for measure, names in waves.items())
        yield Flag(code, text, subject, place)


def _doubts(found: PersonScore, said: set[str]) -> Iterator[tuple[str, str]]:
    if found.left_out:
        yield _NOT_IN_TESTS, found.left_out
        return
    if found.is_far:
        yield "unusual scores", "far from the others', but kept"
    for text in dict.fromkeys(filter(None, found.score.flags)):
        if text not in said and not any(words in text for words in _SAID_OTHERWISE):
            yield "doubtful scores", f"{text}, but kept"


def _flag_quality(quality: pd.DataFrame, said: set[str]) -> Iterator[Flag]:
    """The flags of quality.csv that no other message covers."""
    conditions: dict[tuple[str, str], list[str]] = {}
    for row in quality[quality["flag"] != ""].to_dict("records"):
        for text in row["flag"].split("; "):
            is_of_a_score = text.endswith("other people's") and not text.startswith("noise")
            if text not in said and not is_of_a_score and not text.startswith("left out"):
                name = in_session(row["session"], row["condition"])
                conditions.setdefault((row["subject"], text), []).append(name)
    for (subject, text), names in conditions.items():
        code, _, count = text.removesuffix(")").partition(" (")
        yield Flag(code, f"in {', '.join(names)}{count and f' ({count})'}", subject)


def _input_folders(group: Group) -> list[str]:
    """From the deepest up."""
    folders = {folder for path in group.plan.all_inputs for folder in path.absolute().parents[:-1]}
    return sorted((f"{folder}{os.sep}" for folder in folders), key=len, reverse=True)


def _without(folders: Sequence[str], flag: Flag) -> Flag:
    """A reader's message may hold a path, and a report is sent to others."""
    text = flag.text
    for folder in folders if os.sep in text else ():
        text = text.replace(folder, "")
    return replace(flag, text=text)
