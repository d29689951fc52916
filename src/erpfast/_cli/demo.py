"""``erpfast demo``: the averages against a known truth, a timing, and a small simulated study."""

import io
import tempfile
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from .. import _kernels, metrics, simulate
from .._api.average import average
from .._api.study_outputs import run_into
from .._averages.ranked import trim_mean
from .._core.flags import collecting_flags
from .._core.optional import require
from .._core.types import Array
from .._report.figures.style import COLOURS, axes, legend, offscreen_figure, time_axes
from .._report.files import RESULTS_TEXT
from .._study.plan import load_plan
from .._study.writing import make_folder, write_whole

_N_TRIALS = 60
_ARTIFACTS = 0.25
_N_PEOPLE = 12
_N_TARGETS = 15
_SFREQ, _SECONDS_PER_TRIAL, _N_BLINKS = 125.0, 1.2, 25
_BAD_CHANNELS = {2: "Pz", 7: "F4"}  # by person
_STUDY = """\
format = 1

[data]
files = "sub-{subject}_raw.fif"

[epochs]
window = [-0.2, 0.8]
band = [0.1, 30]

[contrasts]
oddball = { target = 1, standard = -1 }

[measures.P3]
score = "mean_amplitude"
window = [0.3, 0.5]
channels = ["Cz", "Pz"]

[statistics]
everywhere = "cluster"
"""


def run_demo(folder: Path) -> Iterator[str]:
    """Yield the lines to show."""
    make_folder(folder)
    recording = simulate.recording(n_trials=_N_TRIALS, artifacts=_ARTIFACTS, snr=-8)
    yield f"{_N_TRIALS} simulated trials, {_ARTIFACTS:.0%} with a blink and a burst of alpha\n"
    methods = ("mean", "median", "trimmed", "tl", "adaptive")
    with collecting_flags():  # the table shows what they would say
        averages = {method: average(recording.trials, method) for method in methods}
    errors = {
        method: metrics.mse(wave, recording.truth).mean() for method, wave in averages.items()
    }
    yield f"{'method':10}{'RMS error':>12}{'gain over the mean':>21}"
    for method, error in errors.items():
        yield f"{method:10}{1e6 * error**0.5:9.2f} µV{errors['mean'] / error:20.1f}x"
    yield from _time_a_trimmed_mean()

    try:
        write_whole(folder / "demo.png", _draw(recording.times, recording.truth, averages))
        yield f"\nThe figure is in {folder / 'demo.png'}"
        require("mne")
        study_file = _simulate_study(folder / "simulated")
        yield (
            f"\nAn oddball study of {_N_PEOPLE} simulated raw recordings, with blinks and bad "
            f"channels, from {study_file}\n"
        )
        run_into(folder, load_plan(study_file), 1, None)
    except ImportError as error:
        yield f"\nThe rest of the demo was left out. {error}"
    else:
        yield from (folder / RESULTS_TEXT).read_text("utf-8").splitlines()[:2]
        yield f"\nThe report is in {folder / 'report.html'}"


def _time_a_trimmed_mean() -> Iterator[str]:
    from scipy import stats

    trials = np.random.default_rng(0).standard_normal((100, 64, 500))

    def milliseconds(function: Callable[[], object], repeats: int) -> float:
        return 1e3 * min(timeit.repeat(function, number=1, repeat=repeats))

    scipy = milliseconds(lambda: stats.trim_mean(trials, 0.2), 5)
    plain = milliseconds(lambda: trials.mean(0), 50)
    ours = milliseconds(lambda: trim_mean(trials, 0.2), 50)
    setup = f"{_kernels.instruction_set}, {_kernels.runtime.max_threads()} thread(s)"
    yield f"\nA 20% trimmed mean of 100 trials x 64 channels x 500 samples ({setup})\n"
    yield f"scipy.stats.trim_mean {scipy:7.1f} ms"
    yield f"erpfast.trim_mean     {ours:7.1f} ms   {scipy / ours:.0f}x faster"
    yield f"numpy.mean            {plain:7.1f} ms   (for scale)"


def _draw(times: Array, truth: Array, averages: dict[str, Array]) -> bytes:
    figure = offscreen_figure((11, 3.6))
    titles = {"mean": "Plain mean", "tl": "Trimmed L-mean", "adaptive": "Adaptive mean"}
    channel = len(truth) // 4  # near enough to the eyes for blinks to matter
    panels = figure.subplots(1, 3, sharey=True)
    for ax, (method, title), colour in zip(panels, titles.items(), (1, 0, 2), strict=True):
        known, found = truth[channel] * 1e6, averages[method][channel] * 1e6
        (known_line,) = axes(ax).plot(times * 1e3, known, color="black", linewidth=1.2)
        (found_line,) = ax.plot(times * 1e3, found, color=COLOURS[colour], linewidth=1.4)
        ax.set_title(f"{title}: error {metrics.mse(found, known) ** 0.5:.2f} µV", loc="left")
        legend(ax, [(known_line, "truth"), (found_line, method)])
        time_axes(ax, "µV")
        ax.label_outer()
    figure.suptitle(f"One frontal channel of {_N_TRIALS} simulated trials, some with blinks")
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=120)
    return file.getvalue()


def _simulate_study(folder: Path) -> Path:
    """Targets have a larger P3, by an amount that differs between people."""
    from .._study.simulated_raw import scalp_map, simulate_raw  # which needs MNE

    def wave(site: str, start: float, stop: float) -> Array:
        course = np.sin(np.pi * ((times - start) / (stop - start)).clip(0, 1)) ** 2
        return 1e-6 * np.outer(scalp_map(site), course)

    make_folder(folder)
    rng, times = np.random.default_rng(0), np.arange(round(0.8 * _SFREQ)) / _SFREQ
    standard = 3 * wave("Oz", 0.06, 0.14) - 4 * wave("Cz", 0.08, 0.2) + 2 * wave("Pz", 0.25, 0.6)
    for person in range(1, _N_PEOPLE + 1):
        onsets = 1 + _SECONDS_PER_TRIAL * np.arange(_N_TRIALS) + rng.uniform(0, 0.2, _N_TRIALS)
        names = np.where(rng.permutation(_N_TRIALS) < _N_TARGETS, "target", "standard")
        raw = simulate_raw(
            rng,
            onsets[-1] + 2,
            list(zip(onsets, names.tolist(), strict=True)),
            {"standard": standard, "target": standard + rng.normal(9, 3) * wave("Pz", 0.25, 0.6)},
            sfreq=_SFREQ,
            n_blinks=_N_BLINKS,
            bad_channel=_BAD_CHANNELS.get(person),
        )
        with tempfile.TemporaryDirectory() as scratch:
            raw.save(file := Path(scratch, f"sub-{person:02}_raw.fif"), verbose="error")
            write_whole(folder / file.name, file.read_bytes())
    write_whole(folder / "study.toml", _STUDY.encode())
    return folder / "study.toml"
