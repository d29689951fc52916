"""The work for one file. It writes nothing, so a worker can die and the file be done again."""

import threading
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import one_line
from .._base.labels import label_name
from .._base.notices import warn, without_progress
from .._base.optional import require
from .._io.reading import read_epochs
from .._study.estimator import Estimator
from .._study.jobs import wrap_averages
from .._study.measure import Measurement
from .._study.mne_adapter import EpochsRecording
from .arguments import Measure

_one_file_at_a_time = threading.Lock()  # a Dask worker may run several tasks at once


class Plan(NamedTuple):
    method: str
    denoiser: str | None
    by: str
    epoch: tuple[float, float] | None
    band: tuple[float | None, float | None] | None
    measures: list[Measure]
    contrast: tuple[str, str] | None
    n_boot: int
    show_progress: bool


@dataclass
class Outcome:
    evokeds: list[Any] = field(default_factory=list)  # the difference wave, if any, is last
    tables: list[list[tuple[Any, ...]]] = field(default_factory=list)  # one for each measure
    regions: list[list[str]] = field(default_factory=list)  # their channels, in the file's spelling
    counts: dict[str, int] = field(default_factory=dict)
    chosen: dict[str, Any] = field(default_factory=dict)  # by cross-validation
    fell_back: list[str] = field(default_factory=list)
    restored: list[str] = field(default_factory=list)
    continuous: bool = False
    notes: list[str] = field(default_factory=list)
    error: str | None = None


def process(path: Path, plan: Plan) -> Outcome:
    def own_words(message: object) -> str:
        return one_line(message).removeprefix(f"{path}: ")

    with _one_file_at_a_time, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            with require("mne").use_log_level("warning"), without_progress(not plan.show_progress):
                outcome = _process(path, plan)
        except (ValueError, OSError) as error:
            outcome = Outcome(error=own_words(error))
        except Exception as error:  # whatever it is, the other files should finish
            outcome = Outcome(error=f"{type(error).__name__}: {own_words(error)}")
    notes = (own_words(notice.message) for notice in caught if notice.category is RuntimeWarning)
    outcome.notes = [] if outcome.error else list(dict.fromkeys(notes))
    return outcome


def _process(path: Path, plan: Plan) -> Outcome:
    mne, estimator = require("mne"), Estimator(plan.method, plan.denoiser)
    epochs = read_epochs(path, window=plan.epoch, band=plan.band)
    recording = EpochsRecording(epochs, plan.by, None)
    requests = [measure.request for measure in plan.measures]
    measurement = Measurement(recording, requests, plan.contrast, plan.n_boot, 0)
    channels = np.r_[recording.picks, measurement.channels]
    waveforms = estimator.estimate(recording, recording.conditions, channels)
    to_write, to_score = np.split(waveforms, [len(recording.picks)], axis=1)

    outcome = Outcome(list(wrap_averages(recording, estimator, to_write).values()))
    outcome.regions = [[epochs.ch_names[i] for i in region] for region in measurement.regions]
    outcome.counts = {evoked.comment: evoked.nave for evoked in outcome.evokeds}
    outcome.chosen = estimator.fitted._settled() if estimator.fitted else {}
    outcome.fell_back = [label_name(label) for label in estimator.fell_back]
    outcome.continuous = type(epochs) is mne.Epochs
    if not estimator.is_plain:
        outcome.restored += ["baseline"] * (recording.baseline is not None)
        outcome.restored += ["average reference"] * (len(recording.referenced) > 0)
    if spoiled := [e.comment for e in outcome.evokeds if not np.isfinite(e.data).all()]:
        warn(f"the trials hold NaN or infinity, and so do the averages of {spoiled}.")
    if measurement.pair:
        a, b = (outcome.evokeds[place] for place in measurement.pair)
        difference = a.copy()
        difference.data, difference.comment = a.data - b.data, f"{a.comment} - {b.comment}"
        difference.nave = max(1, round(1 / (1 / a.nave + 1 / b.nave)))  # as in mne.combine_evoked
        outcome.evokeds.append(difference)
    tables = measurement.score(estimator, to_score)
    outcome.tables = [[(label_name(row[0]), *row[1:]) for row in table] for table in tables]
    return outcome
