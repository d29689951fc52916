"""``plot.replicates``: the figure by which clinicians judge whether a response repeats."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.arrays import take_trials
from .._core.flags import collecting_flags
from .._core.types import Array, By, RegionPicks
from .._report.figures.replicates import draw_replicates
from .._report.figures.style import region_name
from .detect import find_levels, open_sweeps
from .running_average import RunningAverage

if TYPE_CHECKING:
    import mne
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_ROWS = 64


def replicates(
    data: mne.BaseEpochs | RunningAverage,
    *,
    picks: RegionPicks = None,
    by: By = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the robust average of the odd sweeps over that of the even ones. A response is in both.

    Parameters
    ----------
    data
        `mne.Epochs`, or an `erpfast.RunningAverage`, whose channels get a row each.
    picks
        For Epochs: channels of one type, whose mean is drawn, or their weights. By default, each
        good channel is drawn by itself.
    by
        For Epochs, as for `erpfast.detect`. Conditions are stacked, with the highest level on top.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    if not isinstance(data, RunningAverage):
        return draw_replicates(ax, *_replicates_of_epochs(data, picks, by))
    if picks is not None or by is not None or not data.n_trials:
        raise ValueError(
            "A RunningAverage is drawn whole: leave out picks and by, and add sweeps to it first."
        )
    pairs = data.replicates.swapaxes(0, 1)
    _check_rows(len(pairs))
    rows = [(f"Channel {channel}", pair) for channel, pair in enumerate(pairs)]
    return draw_replicates(ax, data.times, rows, "", f"{data.n_trials} sweeps: {data.decision}")


def _replicates_of_epochs(
    epochs: mne.BaseEpochs, picks: RegionPicks, by: By
) -> tuple[Array, list[tuple[str, Array]], str, str]:
    recording, conditions, _, region, times, _ = open_sweeps(epochs, by, picks)
    is_apart = picks is None and len(region.names) > 1
    _check_rows(len(conditions) * (len(region.names) if is_apart else 1))
    levels = find_levels(conditions.labels, by)
    rows = []
    for index in range(len(conditions)) if levels is None else np.argsort(levels)[::-1]:
        sweeps = take_trials(recording.trials, conditions.rows[index], region.channels)
        running = RunningAverage(times, (times[0], times[-1]), n_max=len(sweeps))
        with collecting_flags():  # they concern the decision, which is not drawn
            running.add(sweeps if is_apart else (region.weights @ sweeps)[:, None])
        for channel, pair in enumerate(region.scale * running.replicates.swapaxes(0, 1)):
            name = conditions.names[index] + (f", {region.names[channel]}" if is_apart else "")
            rows.append((f"{name} ({running.n_trials} sweeps)", pair))
    if not rows:
        raise ValueError("Every trial holds NaN or infinity, so there is nothing to draw.")
    return times, rows, region.unit, region_name(region.names)


def _check_rows(n_rows: int) -> None:
    if n_rows > _MAX_ROWS:
        raise ValueError(
            f"A figure holds {_MAX_ROWS} pairs of replicates; got {n_rows}. Pick fewer channels or "
            "conditions."
        )
