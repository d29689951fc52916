"""Format 1 of the study file. Every later release reads it, so keys are only ever added."""

from __future__ import annotations

from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ..._averages import AVERAGES
from ..._core.checks import check_band, check_option, check_window
from ..._denoisers import DENOISERS
from ..._stats.resampling import MAX_BOOTSTRAPS
from ..._stats.scores import SCORES
from ..query import Query

FORMAT = 1
MAX_ENTRIES = 1000  # conditions, contrasts or measures
MAX_WEIGHT = 1000
_Item = TypeVar("_Item")


def _one_of(name: str, options: dict[str, _Item] | tuple[str, ...]) -> BeforeValidator:
    """Options may be typed in any letter case."""

    def check(value: object) -> str:
        return check_option(name, value.lower() if isinstance(value, str) else value, options)

    return BeforeValidator(check)


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


def _check_query(text: str) -> str:
    Query.parse(text)
    return text


def _check_baseline(value: object) -> object:
    return value if isinstance(value, bool) else check_window("it", value)


def _check_reference(value: object) -> object:
    return "average" if isinstance(value, str) and value.lower() == "average" else _as_list(value)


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
Window = Annotated[tuple[float, float], BeforeValidator(lambda value: check_window("it", value))]
Count = Annotated[int, Field(strict=True, ge=0)]
Number = Annotated[float, Field(strict=True)]
Entries = Annotated[dict[Name, _Item], Field(max_length=MAX_ENTRIES)]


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
    session: Name | None = None
    files: Name | None = None
    participants: Name | None = None
    exclude: Names = []
    # How to read the files: the options of read_epochs.
    events: Annotated[Names, Field(min_length=1)] | None = None
    source: Name | None = None
    mask: Count | None = None
    unit: Name | None = None
    encoding: Name | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.bids and self.files:
            raise ValueError("it has both bids and files. Keep one.")
        if self.task and not self.bids:
            raise ValueError("task goes with bids. With files, put the task in the pattern.")
        return self


class Epochs(Section):
    window: Window | None = None
    band: Annotated[tuple[float | None, float | None], BeforeValidator(check_band)] | None = None
    baseline: Annotated[tuple[float, float] | bool, BeforeValidator(_check_baseline)] = True
    reference: (
        Annotated[
            Literal["average"] | Annotated[list[Name], Field(min_length=1)],
            BeforeValidator(_check_reference),
        ]
        | None
    ) = None
    reject: Annotated[Number, Field(gt=0)] | None = None
    min_trials: Count = 1


class Condition(Section):
    events: Annotated[Names, Field(min_length=1)] | None = None
    where: Annotated[str, AfterValidator(_check_query)] | None = None


class Measure(Section):
    score: Annotated[str, _one_of("score", SCORES)] = "mean_amplitude"
    window: Window
    channels: Annotated[Names, Field(min_length=1)]
    polarity: Annotated[
        Literal["positive", "negative"], _one_of("polarity", ("positive", "negative"))
    ] = "positive"


class Estimate(Section):
    method: Annotated[str, _one_of("method", AVERAGES)] = "adaptive"
    denoiser: Annotated[str, _one_of("denoiser", DENOISERS)] | None = None
    baseline_regression: Window | None = None
    bootstraps: Annotated[Count, Field(le=MAX_BOOTSTRAPS)] = 1000
    random_state: Count = 0


class Statistics(Section):
    between: Name | None = None
    everywhere: Annotated[str, _one_of("everywhere", ("tfce", "cluster", "max"))] | None = None


class StudyFile(Section):
    format: Count = FORMAT
    data: Data = Field(default_factory=Data)
    epochs: Epochs = Field(default_factory=Epochs)
    conditions: Entries[Condition] = {}
    contrasts: Entries[Annotated[dict[Name, Number], AfterValidator(_check_weights)]] = {}
    measures: Entries[Measure] = {}
    estimate: Estimate = Field(default_factory=Estimate)
    statistics: Statistics = Field(default_factory=Statistics)
    # What a run used. It is written with the results, and ignored when that plan is run again.
    versions: dict[str, str] = {}


# The keys of each part, by the name of its table, to offer in place of an unknown one.
KEYS: dict[str, type[Section]] = {
    "": StudyFile,
    "data": Data,
    "epochs": Epochs,
    "conditions": Condition,
    "measures": Measure,
    "estimate": Estimate,
    "statistics": Statistics,
}
