"""Seeded signals and noises whose truth is known, after those of the papers."""

from dataclasses import dataclass

import numpy as np

from ._core.arrays import as_real
from ._core.checks import check_count, check_number, check_option, generator
from ._core.types import Array, ArrayLike, Seed

__all__ = ["noise", "peaks", "recording"]


def __dir__() -> list[str]:
    return __all__


_AR = (1.5084, -0.1587, -0.3109, -0.0510)  # Kamel et al.'s model of ongoing EEG
_BLINKS_PER_SECOND = 0.25
_BLINK_WIDTH = 0.06


def peaks(
    times: ArrayLike,
    latencies: ArrayLike,
    widths: ArrayLike,
    amplitudes: ArrayLike,
    *,
    n_trials: int = 1,
    jitter: float = 0.0,
    random_state: Seed = 0,
) -> Array:
    """Return a sum of Gaussian peaks, as (trials, times).

    Parameters
    ----------
    times
        The time of each sample, in seconds.
    latencies, widths, amplitudes
        Each peak's centre and standard deviation in seconds, and its height.
    n_trials
        How many trials.
    jitter
        The standard deviation of each peak's latency from trial to trial, in seconds.
    random_state
        Seeds the jitter.

    Examples
    --------
    >>> peaks([0.0, 0.1, 0.2], [0.1], [0.05], [2.0]).round(2)
    array([[0.27, 2.  , 0.27]])
    """
    given = {"times": times, "latencies": latencies, "widths": widths, "amplitudes": amplitudes}
    arrays = {name: np.atleast_1d(as_real(value, name)) for name, value in given.items()}
    for name, array in arrays.items():
        if array.ndim != 1 or not np.isfinite(array).all():
            raise ValueError(f"{name} must be a flat list of finite numbers; got {given[name]!r}.")
    t, *settings = arrays.values()
    if len({len(setting) for setting in settings} - {1}) > 1 or not (settings[1] > 0).all():
        raise ValueError(
            "latencies, widths and amplitudes need one value per peak, and widths above 0; got "
            f"{latencies!r}, {widths!r} and {amplitudes!r}."
        )
    n_trials = check_count("n_trials", n_trials, 1)
    jitter, rng = check_number("jitter", jitter, 0), generator(random_state)
    trials = np.zeros((n_trials, len(t)))
    for latency, width, amplitude in zip(*np.broadcast_arrays(*settings), strict=True):
        centres = latency + jitter * rng.standard_normal((n_trials, 1))
        trials += amplitude * np.exp(-0.5 * ((t - centres) / width) ** 2)
    return trials


def noise(
    shape: int | tuple[int, ...], sfreq: float, kind: str = "pink", *, random_state: Seed = 0
) -> Array:
    """Return noise of unit mean square, with time on the last axis and independent rows.

    Parameters
    ----------
    shape
        The shape of the result.
    sfreq
        The sampling rate in Hz.
    kind
        ``"white"``; ``"pink"`` (1/f); ``"ar"`` (Kamel et al.'s AR(4) model, made for 1 kHz);
        ``"alpha"`` (bursts of 9 to 11 Hz); or ``"blinks"`` (positive bumps, 15 a minute).
    random_state
        Seeds the noise.

    Examples
    --------
    >>> round(float((noise((10, 4, 100), 250.0, "alpha") ** 2).mean()), 6)
    1.0
    """
    check_option("kind", kind, ("pink", "white", "ar", "alpha", "blinks"))
    sfreq = check_number("sfreq", sfreq, 22 if kind == "alpha" else 0, strict=True)
    sizes = shape if isinstance(shape, tuple | list) and shape else (shape,)
    *leading, n_times = (check_count("shape", size, 1) for size in sizes)
    rng, n_rows = generator(random_state), int(np.prod(leading))
    if kind == "white":
        rows = rng.standard_normal((n_rows, n_times))
    elif kind == "blinks":
        rows = _blinks(n_rows, n_times, sfreq, rng)
    else:
        rows = _coloured(n_rows, n_times, sfreq, kind, rng)
    return (rows / np.sqrt(np.mean(rows**2))).reshape(*leading, n_times)


def _coloured(
    n_rows: int, n_times: int, sfreq: float, kind: str, rng: "np.random.Generator"
) -> Array:
    # A stretch of a longer signal, so that its end does not join up with its start.
    n = max(2 * n_times, {"pink": 4, "ar": 512, "alpha": int(2 * sfreq)}[kind])
    frequencies = np.fft.rfftfreq(n, 1 / sfreq)
    if kind == "pink":
        gain = np.r_[0, frequencies[1:] ** -0.5]
    elif kind == "alpha":
        gain = np.abs(frequencies - 10) <= 1
    else:
        gain = 1 / np.abs(np.fft.rfft([1, *(-a for a in _AR)], n))
    white = np.fft.rfft(rng.standard_normal((n_rows, n)))
    return np.fft.irfft(white * gain, n)[:, :n_times]


def _blinks(n_rows: int, n_times: int, sfreq: float, rng: "np.random.Generator") -> Array:
    times, rows = np.arange(n_times) / sfreq, np.zeros((n_rows, n_times))
    for _ in range(max(1, rng.poisson(_BLINKS_PER_SECOND * rows.size / sfreq))):
        bump = np.exp(-0.5 * ((times - rng.choice(times)) / _BLINK_WIDTH) ** 2)
        rows[rng.integers(n_rows)] += rng.uniform(0.5, 1.5) * bump
    return rows


@dataclass(frozen=True)
class _Recording:
    trials: Array
    truth: Array
    times: Array
    sfreq: float


def recording(
    *,
    n_trials: int = 60,
    n_channels: int = 16,
    snr: float = -5.0,
    artifacts: float = 0.1,
    random_state: Seed = 0,
) -> _Recording:
    """Simulate EEG trials in volts: a P1, an N1 and a P3 under 1/f noise, with artifacts.

    Channels run from the front of the head to the back, and times from -0.2 to 0.8 s at 250 Hz.

    Parameters
    ----------
    n_trials, n_channels
        The size of the recording.
    snr
        The power of the response over that of one trial's ongoing noise, in dB.
    artifacts
        The share of trials that also get a blink and a burst of alpha.
    random_state
        Seeds the noise and the artifacts.

    Returns
    -------
    object
        With ``trials`` (trials, channels, times), ``truth`` (channels, times), ``times``
        and ``sfreq``.

    Examples
    --------
    >>> recording(n_trials=20).trials.shape
    (20, 16, 250)
    """
    n_trials = check_count("n_trials", n_trials, 1)
    n_channels = check_count("n_channels", n_channels, 1)
    snr = check_number("snr", snr, -200, 200)
    n_spoiled = round(check_number("artifacts", artifacts, 0, 1) * n_trials)
    rng, sfreq = generator(random_state), 250.0
    times = np.arange(-50, 200) / sfreq
    place = (np.arange(n_channels)[:, None] + 0.5) / n_channels

    def near(centre: Array | float, width: float) -> Array:
        return np.exp(-0.5 * ((place - centre) / width) ** 2)

    truth = 1e-6 * (
        near(0.9, 0.3) * peaks(times, 0.10, 0.018, 5)
        + near(0.75, 0.3) * peaks(times, 0.17, 0.024, -7)
        + near(0.5, 0.35) * peaks(times, 0.40, 0.070, 9)
    )
    mixing = near(place.T, 0.15) + 0.5 * np.eye(n_channels)
    ongoing = mixing @ noise((n_trials, n_channels, len(times)), sfreq, random_state=rng)
    ratio = np.mean(truth**2) / np.mean(ongoing**2) / 10 ** (snr / 10)
    trials = truth + np.sqrt(ratio) * ongoing
    for trial in rng.choice(n_trials, n_spoiled, replace=False):
        blink = peaks(times, rng.choice(times), _BLINK_WIDTH, rng.uniform(100e-6, 250e-6))
        alpha = 20e-6 * noise(len(times), sfreq, "alpha", random_state=rng)
        trials[trial] += near(0, 0.35) * blink + near(1, 0.35) * alpha
    return _Recording(trials, truth, times, sfreq)
