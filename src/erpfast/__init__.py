"""From raw EEG and MEG to event-related potentials, honest errors and a results section."""

from . import metrics, plot, simulate, stats
from ._api.average import average
from ._api.clean import clean
from ._api.compare import compare
from ._api.denoise import denoise
from ._api.detect import detect
from ._api.measure import measure
from ._api.pseudo_trials import pseudo_trials
from ._api.read_epochs import read_epochs
from ._api.regress import regress
from ._api.run_study import StudyResult, run_study
from ._api.running_average import RunningAverage
from ._api.single_trials import single_trials
from ._averages.adaptive import adaptive_mean
from ._averages.ranked import (
    median,
    rank_weighted_mean,
    tanh_mean,
    tl_mean,
    trim_mean,
    winsorized_mean,
)
from ._averages.tuning import tune
from ._averages.weighted import weighted_mean
from ._core.config import VERSION as _VERSION
from ._core.config import show_config
from ._denoisers import EASA, ERPSUB, RegularizedSOBI, WaSDe, Wiener

__version__ = _VERSION
__all__ = [
    "EASA",
    "ERPSUB",
    "RegularizedSOBI",
    "RunningAverage",
    "StudyResult",
    "WaSDe",
    "Wiener",
    "adaptive_mean",
    "average",
    "clean",
    "compare",
    "denoise",
    "detect",
    "measure",
    "median",
    "metrics",
    "plot",
    "pseudo_trials",
    "rank_weighted_mean",
    "read_epochs",
    "regress",
    "run_study",
    "show_config",
    "simulate",
    "single_trials",
    "stats",
    "tanh_mean",
    "tl_mean",
    "trim_mean",
    "tune",
    "weighted_mean",
    "winsorized_mean",
]

# Pickles then name the public path, which outlives any private layout.
for _name in __all__:
    if callable(globals()[_name]):
        globals()[_name].__module__ = __name__
