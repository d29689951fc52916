"""Facts about all who were analysed, in the form in which the methods text gives them."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

from .._core.types import Band, Window
from .._study.effects import ScoreModel
from .._study.group import Group
from .._study.results import SubjectResult
from .wording import counted, listed

_CHANNEL_TYPES = {"mag": "magnetometer", "grad": "gradiometer"}


class Recorded(NamedTuple):
    """What the methods text says of one person, beside the fields of their result."""

    result: SubjectResult

    @property
    def channels(self) -> str:
        counts = Counter(self.result.channels.types.tolist())
        return listed(
            counted(n, _CHANNEL_TYPES.get(kind, f"{kind.upper()} channel"))
            for kind, n in counts.items()
        )

    @property
    def has_eeg(self) -> bool:
        return "eeg" in self.result.channels.types

    @property
    def earlier_band(self) -> Band | None:
        """A file that was never filtered states 0 and half its rate."""
        history = self.result.history
        low, high = history.recorded_band
        band = round(low, 4) or None, round(high, 4) if high < history.recorded_rate / 2 else None
        return band if any(band) else None

    @property
    def new_rate(self) -> float | None:
        rate = self.result.info["sfreq"]
        return None if abs(rate / self.result.history.recorded_rate - 1) < 1e-6 else rate

    @property
    def band(self) -> Band | None:
        """The filter that was applied here."""
        return self.result.history.band if any(self.result.history.band) else None

    @property
    def epoch(self) -> Window:
        return _rounded(self.result.times[0], self.result.times[-1])

    @property
    def baseline(self) -> Window | None:
        window = self.result.history.baseline or self.result.baseline
        return None if window is None else _rounded(*window)


@dataclass(frozen=True)
class Everyone:
    group: Group

    @cached_property
    def results(self) -> list[SubjectResult]:
        return [person.result for person in self.group.people]

    @property
    def noun(self) -> str:
        """With sessions, one person has several results."""
        return "participant" if len(self.group.sessions) == 1 else "recording"

    @property
    def n_people(self) -> int:
        return len({person.subject.name for person in self.group.people})

    def count(self, n: int) -> str:
        return counted(n, self.noun)

    def ways(self, fact: str) -> list[tuple[Hashable, str]]:
        """Each value of a fact of `Recorded`, and "in 3 participants" unless it holds for all."""
        return self._tally(attrgetter(fact)(Recorded(result)) for result in self.results)

    def parts(self, fact: str) -> list[tuple[Hashable, str]]:
        """The same, for a fact that is a list."""
        lists = (attrgetter(fact)(result) for result in self.results)
        return self._tally(item for items in lists for item in dict.fromkeys(items))

    def each(self, fact: str) -> list[object]:
        return [attrgetter(fact)(result) for result in self.results]

    def total(self, fact: str) -> Counter[str]:
        """The sum of everyone's counts by reason."""
        return sum((Counter(attrgetter(fact)(result)) for result in self.results), Counter())

    @cached_property
    def n_found(self) -> int:
        return sum(q.n_found for result in self.results for q in result.quality.values())

    @cached_property
    def n_used(self) -> int:
        return sum(q.n_used for result in self.results for q in result.quality.values())

    @cached_property
    def trials_kept(self) -> dict[str, list[int]]:
        names = dict.fromkeys(name for result in self.results for name in result.quality)
        return {
            name: [r.quality[name].n_used if name in r.quality else 0 for r in self.results]
            for name in names
        }

    @cached_property
    def bad_channels(self) -> dict[bool, dict[str, list[str]]]:
        """By whether they were interpolated, and then by person."""
        found: dict[bool, dict[str, list[str]]] = {}
        for person in self.group.people:
            cleaning = person.result.cleaning
            for name in cleaning.bad_channels:
                people = found.setdefault(name in cleaning.interpolated, {})
                people.setdefault(person.subject.title, []).append(name)
        return found

    @property
    def uncorrected(self) -> list[str]:
        """Those whose blinks were sought, and not corrected."""
        records = ((person.subject.title, person.result.cleaning) for person in self.group.people)
        return [name for name, done in records if done.eye_signal and done.blink is None]

    @property
    def n_plain_means(self) -> int:
        """The conditions that had too few trials for the method."""
        name = self.group.settings.estimator.average.name
        return sum(q.method not in ("", name) for r in self.results for q in r.quality.values())

    @property
    def groups(self) -> Mapping[str, Counter[str]]:
        """For each between-person factor, the number of people in each level."""
        levels = {person.subject.name: person.subject.levels for person in self.group.people}
        return {
            column: Counter(sorted(found[column] for found in levels.values() if column in found))
            for column in self.group.settings.statistics.between
        }

    @property
    def grand_sizes(self) -> list[int]:
        grands = self.group.grands.values()
        return sorted({len(people) for grand in grands for people in grand.people.values()})

    @property
    def left_out_of_tests(self) -> dict[str, dict[str, list[str]]]:
        """By measure and by kind of reason, who lacks at least one of its scores."""
        found: dict[str, dict[str, list[str]]] = {}
        for scores in self.group.scores:
            for score in (score for score in scores.people if score.left_out):
                reasons = found.setdefault(scores.measure, {})
                names = reasons.setdefault(_kind_of_reason(score.left_out), [])
                if score.person.subject.title not in names:
                    names.append(score.person.subject.title)
        return found

    @property
    def n_without_value(self) -> dict[str, int]:
        """For each slope, the trials that lack its column."""
        names = self.group.settings.slopes
        return {name: sum(r.slopes[name].n_missing for r in self.results) for name in names}

    def tests_used(self, column: str) -> set[str]:
        """The values of a column that the tables of tests share, in the tests that were made."""
        tables = self.group.statistics, self.group.effects
        return {value for table in tables for value in table[column][table["p"].notna()]}

    @property
    def has_holm(self) -> bool:
        tables = self.group.statistics, self.group.effects
        return any(table["p_holm"].notna().any() for table in tables)

    @property
    def has_pairs(self) -> bool:
        table = self.group.statistics
        n_groups = len({p.group for scores in self.group.scores for p in scores.people} - {None})
        return n_groups > 2 or bool((table["effect"] != "").any())

    @cached_property
    def models(self) -> list[str]:
        """The terms of each kind of model. One that only compares two groups is Welch's test."""
        described = []
        for design in (m.design for m in self.group.models if not _is_two_groups(m)):
            terms = [
                f"the {kind} factor {name} ({', '.join(levels)})"
                for kind, factors in (
                    ("within-person", design.within),
                    ("between-person", design.between),
                )
                for name, levels in factors.items()
            ]
            described.append(listed([*terms, *(f"the covariate {n}" for n in design.covariates)]))
        return list(dict.fromkeys(described))

    @property
    def left_out_of_models(self) -> dict[str, list[str]]:
        names: dict[str, dict[str, str]] = {}
        for model in self.group.models:
            names.setdefault(model.measure, {}).update(model.left_out)
        return {measure: list(people) for measure, people in names.items() if people}

    @property
    def mapped(self) -> list[str]:
        """The kinds of thing that were tested at all channels and times."""
        slopes = self.group.settings.slopes
        kinds = (
            "effects" if found.effect else "slopes" if found.wave in slopes else "contrasts"
            for found in self.group.maps
            if found.test is not None
        )
        return list(dict.fromkeys(kinds))

    @property
    def has_mapped_pairs(self) -> bool:
        return len({found.comparison for found in self.group.maps if not found.effect}) > 2

    def _tally(self, values: Iterable[Hashable]) -> list[tuple[Hashable, str]]:
        return [
            (value, "" if n == len(self.results) else f"in {self.count(n)}")
            for value, n in Counter(values).most_common()
        ]


def _is_two_groups(model: ScoreModel) -> bool:
    return model.only_compares_groups and len(*model.design.between.values()) == 2


def _rounded(start: float, stop: float) -> Window:
    return round(float(start), 7), round(float(stop), 7)


def _kind_of_reason(reason: str) -> str:
    if "max_error" in reason:
        return "too large an error"
    return "too few trials" if reason.startswith(("too few", "no trials")) else reason
