"""Figures for judging an estimate. Each function returns a Matplotlib figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import metrics
from ._averages import find_average
from ._base.checks import generator
from ._base.labels import label_name
from ._base.optional import require
from ._base.types import MethodLike
from ._denoisers import DENOISERS, Denoiser
from ._drawing import COLOURS, axes, colour_of, legend, literal, region_name, time_axes
from ._study.bootstrap import bootstrap
from ._study.compare import COLUMNS
from ._study.estimator import Estimator, short_name
from ._study.jobs import denoise
from ._study.mne_adapter import EpochsRecording
from ._study.recording import take

__all__ = ["comparison", "convergence", "erp_image", "waveforms"]


def __dir__() -> list[str]:
    return __all__


def waveforms(
    epochs: Any,
    *,
    picks: Any,
    method: MethodLike = "tl",
    denoiser: str | Denoiser | None = None,
    by: Any = None,
    ax: Any = None,
) -> Any:
    """Draw the estimate, with a 95% bootstrap band, over the plain mean.

    The band is pointwise, and shows the estimate's spread but not its bias. It takes
    1,000 bootstraps, or 200 where each needs a fit.

    Parameters
    ----------
    epochs
        `mne.Epochs`.
    picks
        Channels of one type. Their mean is drawn.
    method, denoiser, by
        As for `erpfast.average`.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    estimator, recording = Estimator(method, denoiser), EpochsRecording(epochs, by, picks)
    region, conditions, times = recording.region(picks), recording.conditions, recording.times * 1e3
    factor, unit = recording.unit(region[0])
    estimates = estimator.estimate(recording, conditions, region).mean(axis=1)
    means = Estimator("mean", None).estimate(recording, conditions, region)
    if not estimator.is_plain:  # on the same baseline as the estimate
        recording.restore_baseline(means, region, recording.baseline)
    n_boot = 1000 if estimator.average.pointwise and denoiser is None else 200
    drawn = bootstrap(recording, estimator, [region], np.arange(len(times)), n_boot, generator(0))
    low, high = np.percentile(drawn[:, :, 0], [2.5, 97.5], axis=0) * factor

    ax, entries = axes(ax), []
    for c, (label, rows) in enumerate(conditions.items()):
        colour = colour_of(c, len(conditions))
        name = "all" if label is None else label_name(label)
        ax.fill_between(times, low[c], high[c], color=colour, alpha=0.18, linewidth=0)
        ax.plot(times, means[c].mean(axis=0) * factor, color=colour, linewidth=0.9, linestyle="--")
        (line,) = ax.plot(times, estimates[c] * factor, color=colour, linewidth=2)
        entries.append((line, f"{name} ({len(rows)} trials)"))
    entries.append(
        (require("matplotlib.lines").Line2D([], [], color="0.3", lw=0.9, ls="--"), "plain mean")
    )
    legend(ax, entries)
    time_axes(ax, unit)
    title = f"{region_name(epochs.ch_names, region)}: {short_name(method, denoiser)}, with 95% band"
    ax.set_title(literal(title), loc="left")
    return ax.figure


def erp_image(epochs: Any, denoiser: str | Denoiser, *, picks: Any) -> Any:
    """Draw every trial before and after `erpfast.denoise`, on one colour scale, above their means.

    Parameters
    ----------
    epochs
        `mne.Epochs`.
    denoiser
        A name or an instance.
    picks
        Channels of one type. Their mean is drawn.
    """
    recording = EpochsRecording(epochs, None, picks)
    region, times = recording.region(picks), recording.times * 1e3
    factor, unit = recording.unit(region[0])
    stages = {
        "Before": recording.trials,
        f"After {short_name(None, denoiser)}": denoise(epochs, denoiser).get_data(copy=False),
    }
    images = [take(trials, region).mean(axis=1) * factor for trials in stages.values()]
    limit = np.nanpercentile(np.abs(images[0]), 98) or 1
    figure, grid = require("matplotlib.pyplot").subplots(
        2,
        2,
        sharex=True,
        sharey="row",
        height_ratios=[3, 1],
        figsize=(9, 5.5),
        layout="constrained",
    )
    extent = (times[0], times[-1], 0.5, len(images[0]) + 0.5)
    for (top, bottom), title, image in zip(grid.T, stages, images, strict=True):
        shown = top.imshow(
            image, "RdBu_r", vmin=-limit, vmax=limit, extent=extent, aspect="auto", origin="lower"
        )
        top.set_title(literal(title), loc="left")
        bottom.plot(times, image.mean(axis=0), color=COLOURS[0])
        time_axes(axes(bottom), unit)
    grid[0, 0].set_ylabel("Trial")
    grid[1, 1].set_ylabel("")
    figure.colorbar(shown, ax=grid[0], label=unit)
    figure.suptitle(literal(region_name(epochs.ch_names, region)))
    return figure


def convergence(epochs: Any, methods: Sequence[Any], *, picks: Any = None, ax: Any = None) -> Any:
    """Draw how much each added trial moves the estimate: lower is steadier.

    Parameters
    ----------
    epochs
        `mne.Epochs`.
    methods
        Each is a method, a denoiser to follow the plain mean, or a ``(method, denoiser)`` pair.
    picks
        Channels of one type, over which the tracks are averaged. By default, the good data
        channels of the first type.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    recording = EpochsRecording(epochs, None, picks)
    region = recording.region(str(recording.types[recording.good[0]]) if picks is None else picks)
    factor, unit = recording.unit(region[0])
    listed = methods if isinstance(methods, list | tuple) else [methods]
    if not listed:
        raise ValueError(f"methods must name at least one, as in ['mean', 'tl']; got {methods!r}.")
    pairs = [_as_pair(entry) for entry in listed]
    tracks = []
    for method, denoiser in pairs:
        channels = Estimator(method, denoiser).channels_needed(recording, region)
        track = metrics.convergence(take(recording.trials, channels), method, denoiser=denoiser)
        tracks.append(track[:, np.isin(channels, region)].mean(axis=1) * factor**2)

    ax, entries = axes(ax), []
    for index, (pair, track) in enumerate(zip(pairs, tracks, strict=True)):
        colour = colour_of(index, len(pairs))
        (line,) = ax.loglog(np.arange(2, len(track) + 2), track, color=colour, linewidth=1.2)
        entries.append((line, short_name(*pair)))
    legend(ax, entries)
    _plain_log_ticks(ax, 10, (1, 2, 5))
    ax.set(xlabel="Trials", ylabel=f"Mean squared change ({f'({unit})' if '/' in unit else unit}²)")
    return ax.figure


def _as_pair(entry: Any) -> tuple[Any, Any]:
    if isinstance(entry, tuple) and len(entry) == 2:
        return entry
    if isinstance(entry, Denoiser) or (isinstance(entry, str) and entry in DENOISERS):
        return "mean", entry
    find_average(entry)
    return entry, None


def comparison(table: Any, *, ax: Any = None) -> Any:
    """Draw the table from `erpfast.compare`: each gain with its interval, and the amplitude kept.

    Parameters
    ----------
    table
        The DataFrame, or some of its rows.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    if missing := [name for name in COLUMNS[:-1] if name not in getattr(table, "columns", ())]:
        raise ValueError(f"table must come from erpfast.compare; it lacks the columns {missing}.")
    rows = list(table.sort_values("gain", na_position="first").itertuples())
    ax = axes(ax, (7.5, 1.2 + 0.3 * len(rows)))
    ax.axvline(1, color="0.6", linewidth=0.8)
    for y, row in enumerate(rows):
        colour = COLOURS[1] if row.amplitude < 0.9 else COLOURS[0]
        ax.plot([row.gain_low, row.gain_high], [y, y], color=colour, alpha=0.5, linewidth=2.5)
        ax.plot(row.gain, y, "o", color=colour)
        kept = "unknown" if np.isnan(row.amplitude) else f"{row.amplitude:.0%}"
        ax.text(1.02, y, kept, transform=ax.get_yaxis_transform(), va="center", color=colour)
    ax.text(1.02, 1, "Amplitude\nkept", transform=ax.transAxes, va="bottom")
    names = [
        short_name(r.method, r.denoiser if isinstance(r.denoiser, str) else None) for r in rows
    ]
    ax.set_yticks(range(len(rows)), [literal(name) for name in names])
    ax.set_xscale("log", base=2)
    gains = [row.gain for row in rows if row.gain > 0] + [1]
    left, right = ax.get_xlim()
    ax.set_xlim(max(left, min(gains) / 2), min(right, max(gains) * 2))
    _plain_log_ticks(ax, 2, (1, 1.5))
    ax.set_ylim(-0.6, len(rows) - 0.4)
    ax.set_xlabel("Gain over the plain mean on held-out trials (2 = twice the trials)")
    return ax.figure


def _plain_log_ticks(ax: Any, base: int, steps: tuple[float, ...]) -> None:
    ticker, (left, right) = require("matplotlib.ticker"), ax.get_xlim()
    wide = right > 3 * left
    ax.xaxis.set_major_locator(ticker.LogLocator(base, steps) if wide else ticker.AutoLocator())
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
