import pickle

import numpy as np
import pytest
from helpers import assert_close
from running_twin import weights_of

from erpfast import RunningAverage
from erpfast._stats.stopping_rule import look_counts

TIMES = np.arange(-10, 50) / 100
WINDOW = (0.05, 0.44)
INSIDE = slice(15, 55)
WAVE = np.sin(4 * np.pi * (TIMES - 0.05) / 0.4) * np.sqrt(2) * (TIMES > 0.045) * (TIMES < 0.445)
pytestmark = pytest.mark.filterwarnings("ignore:The average holds a wave")


def noise(rng, n_sweeps, n_channels=1):
    """Of SD 1, and slow."""
    white = rng.standard_normal((n_sweeps, n_channels, len(TIMES) + 3))
    return np.lib.stride_tricks.sliding_window_view(white, 4, axis=2).sum(axis=3) / 2


def run(sweeps, **options):
    running = RunningAverage(TIMES, WINDOW, **{"n_max": len(sweeps), **options})
    running.add(sweeps)
    return running


def share(decision, runs):
    return np.mean([running.decision == decision for running in runs])


def assert_same(first, second):
    for name in ("decision", "n_decided", "n_trials", "mean", "error", "replicates"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


@pytest.mark.parametrize("size", [1, 7, 50])
def test_blocks_reading_and_pickling_change_nothing(rng, size):
    sweeps = noise(rng, 150, 2) + 0.15 * WAVE
    before = sweeps.copy()
    running = RunningAverage(TIMES, WINDOW, n_max=140, smallest=0.1)
    for start in range(0, 150, size):
        running.add(sweeps[start : start + size])
        running.mean[:] = 0
        if start == 50:
            running = pickle.loads(pickle.dumps(running))
    assert running.decision == "present"
    assert_same(running, run(sweeps, n_max=140, smallest=0.1))
    np.testing.assert_array_equal(sweeps, before)


def test_memory_does_not_grow(rng):
    running = run(noise(rng, 100), n_max=100_000)
    size = len(pickle.dumps(running))
    assert running.add(noise(rng, 3000)) == "continue"
    assert len(pickle.dumps(running)) < size + 100


@pytest.mark.parametrize("scale", [1e-15, 1e6])
def test_the_unit_does_not_matter(instruction_set, rng, scale):
    sweeps = noise(rng, 100) + 0.3 * WAVE
    plain, scaled = run(sweeps), run(scale * sweeps)
    assert (scaled.decision, scaled.n_decided) == ("present", plain.n_decided)
    assert_close(scaled.mean, scale * plain.mean, 1e-9)
    assert_close(scaled.error, scale * plain.error, 1e-9)


def test_clean_sweeps_give_nearly_the_plain_mean_and_its_error(instruction_set, rng):
    errors = noise(rng, 200, 30)
    running = run(errors + WAVE)
    assert np.mean((running.mean - WAVE) ** 2) < 1.08 * np.mean(errors.mean(axis=0) ** 2)
    assert np.mean(np.abs(running.mean - WAVE) < 1.96 * running.error) == pytest.approx(0.95, 0.02)
    assert running.residual_noise == pytest.approx(1 / np.sqrt(200), 0.06)
    assert np.mean(running.mean @ WAVE) / (WAVE @ WAVE) == pytest.approx(1, 0.01)


def test_the_kernel_agrees_with_numpy(instruction_set, rng):
    sweeps = noise(rng, 400) + rng.standard_normal((400, 1, 1))
    sweeps[::9, :, 20:28] += 9 * rng.choice([-1, 1], (45, 1, 1))
    running = run(sweeps)
    weights = weights_of(np.split(sweeps[:, 0], look_counts(400)[:-1]))
    assert_close(running.mean[0], np.average(sweeps[:, 0], axis=0, weights=weights), 1e-10)
    odd = np.average(sweeps[::2, 0], axis=0, weights=weights[::2])
    assert_close(running.replicates[0, 0], odd, 1e-10)


def test_a_steady_rhythm_gets_the_plain_mean_and_its_error(rng):
    rhythm = rng.standard_normal((150, 1, 2)) @ [np.sin(60 * TIMES), np.cos(60 * TIMES)]
    sweeps = rhythm + 0.4 * noise(rng, 150)
    running = run(sweeps)
    assert_close(running.mean, sweeps.mean(axis=0))
    assert_close(running.error, sweeps.std(axis=0, ddof=1) / np.sqrt(150))
    assert_close(running.replicates, [sweeps[::2].mean(axis=0), sweeps[1::2].mean(axis=0)])


def test_replicates_are_the_odd_and_the_even_sweeps(rng):
    sweeps = 0.01 * noise(rng, 75) + WAVE
    sweeps[1::2] -= 2 * WAVE
    assert_close(run(sweeps).replicates[:, 0], [WAVE, -WAVE], 0.01)


@pytest.mark.parametrize("gain", [0, 1e-3, 0.05, 8, 1e3])
@pytest.mark.parametrize("spoiled", [slice(0, 90), slice(210, 300), slice(0, 270, 3)])
def test_flat_and_loud_sweeps_do_no_harm(rng, gain, spoiled):
    sweeps = noise(rng, 300) + WAVE
    sweeps[spoiled] = gain * noise(rng, 90)
    running = run(sweeps)
    assert running.decision == "present"
    assert running.mean[0] @ WAVE / (WAVE @ WAVE) == pytest.approx(1, 0.05)
    assert np.std(running.mean - WAVE) < 1.4 / np.sqrt(210)


def test_false_alarms_stay_within_alpha(rng):
    runs = (run(noise(rng, 100, 1 + seed % 2), alpha=0.1, random_state=seed) for seed in range(300))
    assert 0.02 < share("present", runs) <= 0.1


def test_sweeps_that_resemble_their_neighbours_are_no_response(rng):
    def dependent():
        white = noise(rng, 208)
        return sum(white[lag : lag + 200] for lag in (0, 2, 4, 6, 8))

    assert share("present", (run(dependent(), alpha=0.05) for _ in range(30))) <= 0.1
    assert run(dependent() + 3 * WAVE).decision == "present"


def test_hum_and_alternating_polarity_hide_no_response(rng):
    for step in (np.pi, 1.0):
        hum = np.sin(40 * TIMES + step * np.arange(300)[:, None, None])
        assert run(noise(rng, 300) + hum + 0.2 * WAVE).decision == "present"


def test_a_response_counts_on_any_channel_even_if_the_mean_cancels(rng):
    sweeps = noise(rng, 100, 4)
    sweeps[:, 0] += 0.5 * WAVE
    assert run(sweeps - sweeps.mean(axis=1, keepdims=True), smallest=0.3).decision == "present"


def test_absent_needs_smallest_and_spares_a_response_of_that_size(rng):
    assert run(noise(rng, 400)).decision == "inconclusive"
    quiet = run(noise(rng, 400), smallest=0.4)
    assert (quiet.decision, quiet.n_decided < 200) == ("absent", True)
    # Neither shape can be called present, so only the bound on their size protects them.
    for shape in (np.ones(60), (-1.0) ** np.arange(60)):
        runs = (run(noise(rng, 200) + 0.4 * shape, smallest=0.4) for _ in range(30))
        assert share("absent", runs) == 0


def test_a_dead_electrode_is_not_an_absent_response(rng):
    for sweeps in (np.ones((50, 1, 60)), 1e-4 * noise(rng, 50)):
        with pytest.warns(RuntimeWarning, match="Check the electrodes"):
            assert run(sweeps, smallest=0.2).decision == "inconclusive"
    assert_close(run(np.ones((50, 1, 60))).mean, np.ones((1, 60)))


def test_a_flat_start_is_not_an_absent_response(rng):
    sweeps = noise(rng, 300) + 0.3 * WAVE
    sweeps[:90] = 0.03 * noise(rng, 90)
    assert run(sweeps, smallest=0.3).decision == "present"
    assert run(noise(rng, 30), smallest=5).decision == "absent"


def test_sweeps_without_noise():
    running = run(np.tile(WAVE, (20, 1, 1)))
    assert running.decision == "present"
    assert_close(running.mean[0], WAVE)


def test_bad_sweeps_spoil_nothing(rng):
    sweeps = noise(rng, 60, 2) + WAVE
    running = RunningAverage(TIMES, WINDOW, n_max=60)
    assert running.mean.size == 0 and np.isnan(running.residual_noise)
    running.add(sweeps[:21])
    for wrong in (sweeps[0], sweeps[:, :1], sweeps[..., 1:], sweeps[None], 3.0):
        with pytest.raises(ValueError, match=r"shape \(sweeps, 2, 60\)"):
            running.add(wrong)
    spoiled = np.insert(sweeps[21:], [0, 5], 0, axis=0)
    spoiled[0, 1, 3], spoiled[6, 0, 0] = np.nan, np.inf
    running.add(spoiled)
    running.add(sweeps[:0])
    assert running.n_skipped == 2
    assert_same(running, run(sweeps))


@pytest.mark.parametrize(
    "wrong",
    [
        {"times": TIMES[::-1]},
        {"times": 0.1},
        {"window": (50, 400)},
        {"window": (0.1, 0.1)},
        {"n_max": 0},
        {"alpha": 5},
        {"smallest": 0},
        {"random_state": "a"},
    ],
)
def test_bad_options_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        RunningAverage(**{"times": TIMES, "window": WINDOW, "n_max": 10, **wrong})
