"""Averages reduce trials to one waveform. A new one needs a file, and a row in AVERAGES."""

from dataclasses import replace
from functools import partial

from .._core.checks import check_option
from .._core.method import Citation, Method
from .._core.types import MethodLike
from .adaptive import adaptive_mean, adaptive_mean_0_2, adaptive_means
from .adaptive.settings import MIN_TRIALS, SMALLEST_CELL
from .jackknife import rank_degrees_of_freedom, rank_pseudo_trials
from .ranked import mean, median, rank_weighted_mean, tanh_mean, tl_mean, trim_mean, winsorized_mean
from .weighted import weighted_mean
from .weighted_influence import weighted_degrees_of_freedom, weighted_pseudo_trials

LEONOWICZ = Citation(
    "Leonowicz et al., 2005",
    "Leonowicz, Z., Karvanen, J., & Shishkin, S. L. (2005). Trimmed estimators for robust "
    "averaging of event-related potentials. Journal of Neuroscience Methods, 142, 17–26.",
)
IVANNIKOV = Citation(
    "Ivannikov et al.",
    "Ivannikov, A., Kärkkäinen, T., Ristaniemi, T., & Lyytinen, H. Traditional averaging, "
    "weighted averaging, and ERPSUB for ERP denoising in EEG data: a comparison of the "
    "convergence properties.",
)

# What the rank-weighted means have in common.
_RANKED = Method(
    "rank-weighted",
    rank_weighted_mean,
    "a rank-weighted mean",
    LEONOWICZ,
    pointwise=True,
    depends_on_count=True,
    pseudo_trials=rank_pseudo_trials,
    degrees_of_freedom=rank_degrees_of_freedom,
)

_HOW_TRIALS_ARE_WEIGHTED = (
    "a weighted mean in which a trial's weight, for each channel, frequency band and moment, falls "
    "with the power of its residual about its condition's average, relative to that of the median "
    "trial of all conditions"
)

_ROWS = [
    Method(
        "mean",
        mean,
        "the arithmetic mean",
        pointwise=True,
        is_linear=True,
        pseudo_trials=lambda _, trials, rows: trials[rows],
    ),
    replace(_RANKED, name="median", function=median, sentence="the median"),
    replace(_RANKED, name="trimmed", function=trim_mean, sentence="a trimmed mean"),
    replace(_RANKED, name="winsorized", function=winsorized_mean, sentence="a Winsorized mean"),
    # It is the mean of the medians of all triples, whose expectation no count of trials changes.
    replace(
        _RANKED,
        name="tl",
        function=tl_mean,
        sentence="a trimmed L-mean",
        fewest_trials=3,
        depends_on_count=False,
    ),
    replace(_RANKED, name="tanh", function=tanh_mean, sentence="a tanh-weighted mean"),
    Method(
        "weighted",
        weighted_mean,
        "an inverse-variance weighted mean",
        IVANNIKOV,
        depends_on_count=True,
        pseudo_trials=lambda average, trials, rows: weighted_pseudo_trials(
            trials[rows], **getattr(average, "keywords", {})
        ),
        degrees_of_freedom=weighted_degrees_of_freedom,
    ),
    Method(
        "adaptive",
        adaptive_mean,
        f"erpfast's adaptive mean, {_HOW_TRIALS_ARE_WEIGHTED}, which reverts to the arithmetic "
        "mean where the trials vary no more than Gaussian noise would, and which rescales a strong "
        "response to its mean amplitude",
        fewest_trials=MIN_TRIALS,
        mixes_channels=True,
        joint=adaptive_means,
        smallest_cell=SMALLEST_CELL,
    ),
]
OFFERED_AVERAGES = tuple(row.name for row in _ROWS)
# A plan.toml that release 0.2 wrote must still give its numbers.
_ROWS.append(
    Method(
        "adaptive-0.2",
        adaptive_mean_0_2,
        f"the adaptive mean of erpfast 0.2, {_HOW_TRIALS_ARE_WEIGHTED}",
        fewest_trials=MIN_TRIALS,
        mixes_channels=True,
        joint=partial(adaptive_means, weights_only=True),
    )
)
AVERAGES = {row.name: row for row in _ROWS}
CUSTOM = "custom"  # the name of a user's own function


def find_average(method: MethodLike) -> Method:
    """Look up a name, or describe a callable. One that is not ours might mix anything."""
    if not callable(method):
        if not isinstance(method, str) or method not in AVERAGES:
            check_option("method", method, OFFERED_AVERAGES, " or a callable")
        return AVERAGES[method]
    custom = Method(CUSTOM, method, "a custom average", mixes_channels=True)
    for row in (*_ROWS, _RANKED):
        if row.function is custom.bare_function:
            return replace(row, function=method)
    return custom
