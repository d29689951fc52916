"""The settings of a study: format 1 of the study file, to which keys are only ever added."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product
from typing import Annotated, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from .._averages import AVERAGES
from .._core.checks import check_band, check_option, check_window, nearest_names
from .._denoisers import DENOISERS
from .._estimate.estimator import Estimator
from .._estimate.scoring import check_fraction
from .._stats.resampling import MAX_BOOTSTRAPS
from .._stats.scores import SCORES
from .query import Query

FORMAT = 1
MAX_ENTRIES = 1000  # conditions, contrasts, slopes or measures
MAX_WEIGHT = 1000
MAX_DELAY = 10  # seconds. More would be milliseconds.
SESSION = "session"  # the within-person factor that the files' names give
_Item = TypeVar("_Item")


class PlanError(ValueError):
    """The plan is at fault, and not one person's data."""


def unknown(place: str, kind: str, name: str, known: Collection[str], hint: str = "") -> PlanError:
    nearest = ", ".join(map(repr, nearest_names(name, known)))
    offer = f"The nearest are {nearest}." if known else "There are none."
    return PlanError(f"{place}: there is no {kind} {name!r}. {offer}{hint}")


def _one_of(name: str, options: Collection[str]) -> BeforeValidator:
    """Options may be typed in any letter case."""
    return BeforeValidator(lambda value: check_option(name, _lower(value), options))


def _either(description: str) -> WrapValidator:
    """One message for a key that takes several kinds of value, in place of one for each kind."""

    def check(value: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"it must be {description}; got {value!r:.200}.") from None

    return WrapValidator(check)


def _lower(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int) and not isinstance(value, bool) else value


def _check_query(text: str) -> str:
    Query.parse(text)
    return text


def _check_reference(value: object) -> object:
    return "average" if _lower(value) == "average" else _as_list(value)


def _check_weights(weights: dict[str, float]) -> dict[str, float]:
    if not any(weights.values()):
        raise ValueError("it needs a weight that is not 0, as in { target = 1, standard = -1 }.")
    if not 1 / MAX_WEIGHT <= (largest := max(map(abs, weights.values()))) <= MAX_WEIGHT:
        raise ValueError(
            f"its largest weight must be from {1 / MAX_WEIGHT} to {MAX_WEIGHT} in size; got "
            f"{largest:g}. Scale them all alike."
        )
    return {name: weight for name, weight in weights.items() if weight}


Name = Annotated[str, Field(min_length=1)]
Names = Annotated[list[Name], BeforeValidator(_as_list)]
SomeNames = Annotated[Names, Field(min_length=1)]
Window = Annotated[tuple[float, float], BeforeValidator(lambda value: check_window("it", value))]
Count = Annotated[int, Field(strict=True, ge=0)]
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
Switch = Annotated[bool, Field(strict=True)]
Delay = Annotated[Number, Field(ge=-MAX_DELAY, le=MAX_DELAY)]
Weights = Annotated[dict[Name, Number], AfterValidator(_check_weights)]
Entries = Annotated[dict[Name, _Item], Field(max_length=MAX_ENTRIES)]
_A_WINDOW = "[start, stop] in seconds, in that order"


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )


class Data(Section):
    bids: Name | None = None
    task: Name | None = None
    datatype: Annotated[str, _one_of("datatype", ("eeg", "meg", "ieeg"))] | None = None
    session: Name | None = None
    files: Name | None = None
    participants: Name | None = None
    keep_columns: Names = []
    exclude: Annotated[dict[Name, str] | Names, _either("a list, or a table of reasons")] = []
    by: Name = "event"
    log: Name | None = None
    log_events: SomeNames | None = None
    delay: Annotated[
        Delay | dict[Name, Delay], _either(f"seconds, at most {MAX_DELAY}, or a table of them")
    ] = 0.0
    # The options of read_epochs.
    events: SomeNames | None = None
    source: Name | None = None
    mask: Count | None = None
    unit: Name | None = None
    encoding: Name | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.bids and self.files:
            raise ValueError("it has both bids and files. Keep one.")
        for key in ("task", "datatype"):
            if getattr(self, key) and not self.bids:
                raise ValueError(f"{key} goes with bids. With files, put the {key} in the pattern.")
        if self.log_events and not self.log:
            raise ValueError('log_events goes with a log, such as log = "logs/{subject}.csv".')
        return self


class Channels(Section):
    rename: dict[Name, Name] = {}
    drop: Names = []
    eog: Names = []
    scalp: Annotated[Literal[True] | Names, _either("a list of channels, or true")] = []
    montage: Name | None = None
    online_reference: Annotated[Literal[False] | Name, _either("a name, or false")] | None = None
    bad: Annotated[dict[Name, Names] | Names, _either("a list, or a table by subject")] = []


class Clean(Section):
    bad_channels: Switch = True
    eyes: Switch = True
    rate: Annotated[Switch | Positive, _either("a rate in Hz, or false")] = True
    flat: Annotated[Switch | Literal["channels"], _either('true, false or "channels"')] = True

    @model_validator(mode="before")
    @classmethod
    def _keep_all_trials_if_off(cls, keys: object) -> object:
        """Without cleaning, a study uses the trials that a script in MNE would."""
        steps = ("bad_channels", "eyes", "rate")
        if isinstance(keys, dict) and all(keys.get(step) is False for step in steps):
            return {"flat": "channels", **keys}
        return keys


class Epochs(Section):
    window: Window | None = None
    band: Annotated[tuple[float | None, float | None], BeforeValidator(check_band)] | None = None
    baseline: Annotated[
        Switch | Literal["file"] | Window, _either(f'{_A_WINDOW}, or true, false or "file"')
    ] = "file"
    baseline_event: Name | None = None
    reference: (
        Annotated[
            Literal["average"] | SomeNames,
            BeforeValidator(_check_reference),
            _either('"average", or a list of channels'),
        ]
        | None
    ) = None
    reject: Positive | None = None
    min_trials: Count = 4
    max_error: Annotated[
        Literal[False] | Annotated[Number, Field(gt=1)], _either("a number over 1, or false")
    ] = 5.0


class Condition(Section):
    events: SomeNames | None = None
    where: Annotated[str, AfterValidator(_check_query)] | None = None


class Slope(Section):
    column: Name
    conditions: SomeNames | None = None


class Measure(Section):
    score: Annotated[str, _one_of("score", SCORES)] = "mean_amplitude"
    window: Window
    channels: Annotated[Weights | SomeNames, _either("a list of channels, or a table of weights")]
    polarity: Annotated[
        Literal["positive", "negative"], _one_of("polarity", ("positive", "negative"))
    ] = "positive"
    fraction: Number | None = None
    on: SomeNames | None = None

    @model_validator(mode="after")
    def _check_fraction(self) -> Self:
        check_fraction(self.fraction, self.score)
        return self

    @property
    def region_name(self) -> str:
        if isinstance(self.channels, list):
            return " ".join(self.channels)
        return " ".join(f"{name}*{weight:g}" for name, weight in self.channels.items())


class Difference(Section):
    """One measure minus another."""

    difference: Annotated[tuple[Name, Name], _either("the names of two other measures")]
    on: SomeNames | None = None


def _measure_or_difference(value: object) -> Measure | Difference:
    is_difference = isinstance(value, Mapping) and "difference" in value
    return (Difference if is_difference else Measure).model_validate(value)


class Estimate(Section):
    method: Annotated[str, _one_of("method", AVERAGES)] = "adaptive"
    denoiser: Annotated[str, _one_of("denoiser", DENOISERS)] | None = None
    baseline_regression: (
        Annotated[
            Literal["past"] | Window, BeforeValidator(_lower), _either(f'{_A_WINDOW}, or "past"')
        ]
        | None
    ) = None
    unfiltered_bins: Switch = True
    bootstraps: Annotated[Count, Field(le=MAX_BOOTSTRAPS)] = 1000
    random_state: Count = 0


class Statistics(Section):
    within: Names | None = None
    between: Names = []
    covariates: Names = []
    everywhere: Annotated[str, _one_of("everywhere", ("tfce", "cluster", "max"))] | None = None
    shuffle_labels: Switch = False  # for maps of two groups, in place of the wild bootstrap
    equal_noise: Switch = True  # peaks and latencies, by the jackknife or by matched noise
    tests: Switch = True


class Report(Section):
    negative_up: Switch = False


class Settings(Section):
    format: Count = FORMAT
    data: Data = Field(default_factory=Data)
    channels: Channels = Field(default_factory=Channels)
    clean: Clean = Field(default_factory=Clean)
    epochs: Epochs = Field(default_factory=Epochs)
    conditions: Entries[Condition] = {}
    factors: Entries[Entries[SomeNames]] = {}
    contrasts: Entries[Weights] = {}
    slopes: Entries[Slope] = {}
    measures: Entries[Annotated[Measure | Difference, BeforeValidator(_measure_or_difference)]] = {}
    estimate: Estimate = Field(default_factory=Estimate)
    statistics: Statistics = Field(default_factory=Statistics)
    report: Report = Field(default_factory=Report)
    versions: dict[str, str] = {}  # what a run used. Only a plan.toml has them.

    @property
    def estimator(self) -> Estimator:
        estimator = Estimator.of(self.estimate.method, self.estimate.denoiser)
        return replace(estimator, baseline_regression=self.estimate.baseline_regression)

    @property
    def direct_measures(self) -> dict[str, Measure]:
        """Those that are taken on a wave, and are no difference of two others."""
        return {name: m for name, m in self.measures.items() if isinstance(m, Measure)}

    @property
    def conditions_named(self) -> dict[str, str]:
        """The conditions that other tables refer to, with the first place that does."""
        uses = [(f"[contrasts] {name}", list(weights)) for name, weights in self.contrasts.items()]
        uses += [
            (f"[slopes] {name}", slope.conditions or []) for name, slope in self.slopes.items()
        ]
        for name, levels in self.factors.items():
            uses += [(f"[factors] {name}", conditions) for conditions in levels.values()]
        for name, measure in self.measures.items():
            derived = {*self.contrasts, *self.slopes}
            uses.append(
                (f"[measures.{name}] on", [n for n in measure.on or () if n not in derived])
            )
        places: dict[str, str] = {}
        for place, names in uses:
            places |= {name: place for name in names if name not in places}
        return places

    @property
    def events_named(self) -> dict[str, str]:
        """The whole names or tags by which the plan selects events, with a place that does."""
        if not self.conditions:
            return self.conditions_named if self.data.by == "event" else {}
        rules = self.conditions.items()
        return {event: f"[conditions] {name}" for name, r in rules for event in r.events or ()}

    @property
    def trial_columns(self) -> dict[str, str]:
        """The columns that choose or describe trials, with a place that names each."""
        places = {self.data.by: "[data] by"}
        for name, rule in self.conditions.items():
            columns = Query.parse(rule.where).columns if rule.where else ()
            places |= dict.fromkeys(columns, f"[conditions] {name}")
        return places | {slope.column: f"[slopes] {name}" for name, slope in self.slopes.items()}

    @property
    def person_columns(self) -> dict[str, str]:
        """The columns that need one value for each person, with the place that names each."""
        between = dict.fromkeys(self.statistics.between, "[statistics] between")
        return between | dict.fromkeys(self.statistics.covariates, "[statistics] covariates")

    @property
    def columns_used(self) -> list[str]:
        """No other column of the participants' table reaches an output."""
        return [*self.person_columns, *self.trial_columns, *self.data.keep_columns]

    @property
    def within(self) -> list[str]:
        named = self.statistics.within
        return list(self.factors) if named is None else named

    def cells(self, factors: Collection[str]) -> dict[tuple[str, ...], list[str]]:
        """The conditions in each combination of these factors' levels."""
        levels = [self.factors[name] for name in factors]
        return {
            cell: [
                condition
                for condition in levels[0][cell[0]]
                if all(condition in of[level] for of, level in zip(levels, cell, strict=True))
            ]
            for cell in product(*levels)
        }

    def is_taken_on(self, measure: str, wave: str) -> bool:
        definition = self.measures[measure]
        parts = definition.difference if isinstance(definition, Difference) else ()
        is_listed = definition.on is None or wave in definition.on
        return is_listed and all(self.is_taken_on(part, wave) for part in parts)


_MODELS: dict[str, list[type[Section]]] = {
    "": [Settings],
    "data": [Data],
    "channels": [Channels],
    "clean": [Clean],
    "epochs": [Epochs],
    "conditions": [Condition],
    "slopes": [Slope],
    "measures": [Measure, Difference],
    "estimate": [Estimate],
    "statistics": [Statistics],
    "report": [Report],
}
# The keys of each table, to offer in place of an unknown one.
KEYS = {table: [key for m in models for key in m.model_fields] for table, models in _MODELS.items()}
