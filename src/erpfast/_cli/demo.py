"""``erpfast demo``: simulated trials, their averages against the truth, and a timing."""

import timeit
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import _kernels, metrics, simulate
from .._averages.ranked import trim_mean
from .._base.types import Array
from .._drawing import COLOURS, axes, legend, offscreen_figure, time_axes
from .._study.jobs import average
from .outputs import make_folder, whole_file

_N_TRIALS = 60
_ARTIFACTS = 0.25


def run(arguments: Namespace) -> int:
    make_folder(arguments.output)
    recording = simulate.recording(n_trials=_N_TRIALS, artifacts=_ARTIFACTS, snr=-8)
    print(f"{_N_TRIALS} simulated trials, {_ARTIFACTS:.0%} with a blink and a burst of alpha\n")
    averages = {
        m: average(recording.trials, m) for m in ("mean", "median", "trimmed", "tl", "adaptive")
    }
    errors = {m: metrics.mse(a, recording.truth).mean() for m, a in averages.items()}
    print(f"{'method':10}{'RMS error':>12}{'gain over the mean':>21}")
    for method, error in errors.items():
        print(f"{method:10}{1e6 * error**0.5:9.2f} µV{errors['mean'] / error:20.1f}x")
    _print_speed()
    target = arguments.output / "demo.png"
    try:
        _draw(target, recording, averages)
        print(f"\nThe figure is in {target}")
    except ImportError as error:
        print(f"\nNo figure was drawn. {error}")
    return 0


def _print_speed() -> None:
    from scipy import stats

    trials = np.random.default_rng(0).standard_normal((100, 64, 500))

    def best(function: Callable[[], object], repeats: int) -> float:
        return 1e3 * min(timeit.repeat(function, number=1, repeat=repeats))

    scipy, plain = best(lambda: stats.trim_mean(trials, 0.2), 5), best(lambda: trials.mean(0), 50)
    ours = best(lambda: trim_mean(trials, 0.2), 50)
    setup = f"{_kernels.instruction_set}, {_kernels.runtime.max_threads()} thread(s)"
    print(f"\nA 20% trimmed mean of 100 trials x 64 channels x 500 samples ({setup})\n")
    print(f"scipy.stats.trim_mean {scipy:7.1f} ms")
    print(f"erpfast.trim_mean     {ours:7.1f} ms   {scipy / ours:.0f}x faster")
    print(f"numpy.mean            {plain:7.1f} ms   (for scale)")


def _draw(target: Path, recording: Any, averages: dict[str, Array]) -> None:
    figure, times = offscreen_figure((11, 3.6)), recording.times * 1e3
    titles = {"mean": "Plain mean", "tl": "Trimmed L-mean", "adaptive": "Adaptive mean"}
    channel = len(recording.truth) // 4  # near enough to the eyes for blinks to matter
    truth = recording.truth[channel] * 1e6
    panels = figure.subplots(1, 3, sharey=True)
    for ax, (method, title), colour in zip(panels, titles.items(), (1, 0, 2), strict=True):
        estimate = averages[method][channel] * 1e6
        (known,) = axes(ax).plot(times, truth, color="black", linewidth=1.2)
        (found,) = ax.plot(times, estimate, color=COLOURS[colour], linewidth=1.4)
        ax.set_title(f"{title}: error {metrics.mse(estimate, truth) ** 0.5:.2f} µV", loc="left")
        legend(ax, [(known, "truth"), (found, method)])
        time_axes(ax, "µV")
        ax.label_outer()
    figure.suptitle(f"One frontal channel of {_N_TRIALS} simulated trials, some with blinks")
    with whole_file(target) as scratch:
        figure.savefig(scratch, dpi=120)
