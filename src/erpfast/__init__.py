"""Event-related potentials from noisy EEG and MEG trials, at about the cost of a mean."""

from ._averages.ranked import (
    median,
    rank_weighted_mean,
    tanh_mean,
    tl_mean,
    trim_mean,
    winsorized_mean,
)
from ._averages.tuning import tune
from ._config import VERSION as __version__  # noqa: F401
from ._config import show_config

__all__ = [
    "median",
    "rank_weighted_mean",
    "show_config",
    "tanh_mean",
    "tl_mean",
    "trim_mean",
    "tune",
    "winsorized_mean",
]
