"""``erpfast demo``: the averages against a known truth, a timing, and a small simulated study."""

import io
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
# From the front of the head to the back, as the simulation has them.
_CHANNELS = "Fp1 Fp2 F3 Fz F4 C3 Cz C4 CP1 CP2 P3 Pz P4 O1 Oz O2"
_STUDY = """\
format = 1

[data]
files = "sub-{subject}.npz"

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
        yield f"\nA simulated oddball study of {_N_PEOPLE} people, from {study_file}\n"
        run_into(folder, load_plan(study_file), 1, None)
    except ImportError as error:
        yield f"\nThe rest of the demo was left out. {error}"
    else:
        yield from (folder / RESULTS_TEXT).read_text("utf-8").splitlines()[-2:]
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
    make_folder(folder)
    rng, names = np.random.default_rng(0), _CHANNELS.split()
    for person in range(1, _N_PEOPLE + 1):
        data = simulate.recording(
            n_trials=_N_TRIALS, artifacts=_ARTIFACTS, snr=-10, random_state=rng
        )
        is_target = rng.permutation(_N_TRIALS) < _N_TARGETS
        effect = rng.normal(0.7, 0.3) * data.truth * (data.times > 0.25)
        file = io.BytesIO()
        np.savez(
            file,
            data=(data.trials + is_target[:, None, None] * effect).astype(np.float32),
            times=data.times,
            ch_names=names,
            condition=np.where(is_target, "target", "standard"),
        )
        write_whole(folder / f"sub-{person:02}.npz", file.getvalue())
    write_whole(folder / "study.toml", _STUDY.encode())
    return folder / "study.toml"
