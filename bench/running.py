"""The running average against Fmp, Hotelling's T² and the adaptive mean, on real noise."""

import argparse
import time
import warnings
from pathlib import Path

import mne
import numpy as np
from running_cases import BRAINSTEM_WINDOW, Recordings, as_epochs
from running_peers import CumulativeFmp, CumulativeHotelling, track
from tables import markdown_table, processor, write_section

import erpfast

ALPHA, N_LOOKS = 0.05, 20


def run(sweeps, times, window, **options):
    running = erpfast.RunningAverage(times, window, n_max=len(sweeps), **{"alpha": ALPHA} | options)
    running.add(sweeps)
    return running


def percent(outcomes):
    return f"{100 * np.mean(outcomes):.1f}"


def false_alarms(data, repeats):
    rows = []
    for name, draw in data.without_response().items():
        ours, hotelling, fmp = [], [], []
        for seed in range(repeats):
            case = draw()
            ours.append(run(*case, random_state=seed).decision == "present")
            step = len(case.sweeps) // N_LOOKS
            hotelling.append(track(CumulativeHotelling, case, step).min() < ALPHA / N_LOOKS)
            fmp.append(track(CumulativeFmp, case, step).min() < ALPHA)
        rows.append([name, percent(ours), percent(hotelling), percent(fmp)])
    return markdown_table(
        ["False alarms, %", "erpfast", "T², Bonferroni", "Fmp at each look"], rows
    )


def sweeps_to_detect(data, repeats):
    rows = []
    for name, (draw, response, n_max) in data.planted().items():
        step, ours = n_max // N_LOOKS, []
        tracks = {key: [] for key in ("T²", "T² null", "Fmp", "Fmp null")}
        for seed in range(repeats):
            null = draw(3 * n_max)
            case = null._replace(sweeps=null.sweeps + response)
            running = run(*case.first(n_max), random_state=seed)
            ours.append(running.n_decided if running.decision == "present" else np.inf)
            for suffix, each in (("", case), (" null", null)):
                tracks["T²" + suffix].append(track(CumulativeHotelling, each.first(n_max), step))
                tracks["Fmp" + suffix].append(track(CumulativeFmp, each, step))
        power = np.isfinite(ours).mean()
        found = tracks["T²"] < np.quantile(np.min(tracks["T² null"], axis=1), ALPHA)
        stops = np.where(found.any(axis=1), step * (found.argmax(axis=1) + 1), np.inf)
        powers = np.mean(tracks["Fmp"] < np.quantile(tracks["Fmp null"], ALPHA, axis=0), axis=0)
        fixed = step * (1 + np.count_nonzero(powers < power))
        rows.append(
            [
                f"{name}, {n_max:,} at most",
                f"{np.median(ours):.0f} ({power:.0%})",
                f"{np.median(stops):.0f} ({found.any(axis=1).mean():.0%})",
                fixed if fixed <= 3 * n_max else f"over {3 * n_max}",
                float(np.median(ours) / fixed),
            ]
        )
    header = ["Median sweeps (power)", "erpfast", "T²", "Fmp, fixed count", "erpfast over Fmp"]
    return markdown_table(header, rows)


def wrongly_absent(data, repeats):
    rows = []
    for name, (draw, response, n_max) in data.planted().items():
        case = draw(n_max)
        tame = case.sweeps[:, 0] / case.sweeps[:, 0].std(axis=1, keepdims=True)
        worst = np.zeros_like(response)
        worst[case.inside] = np.linalg.svd(tame[:, case.inside], full_matrices=False)[2][0]
        smallest = 5 * run(*case).residual_noise
        row = [name]
        for shape in (response, worst, 0 * response):
            wave = shape * smallest / (np.sqrt(np.mean(shape[case.inside] ** 2)) or 1)
            runs = (
                run(draw(n_max).sweeps + wave, *case[1:], smallest=smallest, alpha=0.01)
                for _ in range(repeats)
            )
            row.append(percent([running.decision == "absent" for running in runs]))
        rows.append(row)
    return markdown_table(['"Absent", %', "Response", "Shaped like the noise", "No response"], rows)


def average(data, repeats):
    rows = []
    for name, (draw, response, n_max) in data.planted().items():
        ratios, covered, kept = [], [], []
        for _ in range(repeats // 2):
            case = draw(n_max // 2)
            running = run(case.sweeps + response, *case[1:])
            adaptive = erpfast.adaptive_mean(case.sweeps + response)
            ratios.append([np.mean((wave - response) ** 2) for wave in (adaptive, running.mean)])
            covered.append(np.abs(running.mean - response) < 1.96 * running.error)
            # With the noise in both signs, its own average cancels.
            is_flat = data.rng.random((len(case.sweeps), 1, 1)) < 0.3
            for noise in (case.sweeps, -case.sweeps):
                mean = run(np.where(is_flat, noise / 100, noise + response), *case[1:]).mean[0]
                kept.append(mean @ response / (response @ response))
        efficiency = float(np.divide(*np.sum(ratios, axis=0)))
        rows.append([name, efficiency, percent(covered), float(np.mean(kept))])
    header = ["The average", "Efficiency", "95% bands cover, %", "Kept with 30% flat sweeps"]
    return markdown_table(header, rows)


def peak_flags(data, repeats):
    def is_unflagged(case):
        table = erpfast.measure(
            as_epochs(*case[:2]), case.window, picks=0, score="peak_amplitude", n_boot=20
        )
        return "no detectable response" not in table.flag[0]

    rows = []
    for name, (draw, response, n_max) in data.planted().items():
        cases = [draw(n_max) for _ in range(repeats)]
        planted = (case._replace(sweeps=case.sweeps + response) for case in cases[::4])
        rows.append([name, *(percent(list(map(is_unflagged, each))) for each in (cases, planted))])
    return markdown_table(["Peaks without the flag, %", "Noise alone", "With the response"], rows)


def level_series(data):
    epochs, rows = as_epochs(data.brainstem, data.brainstem_times), []
    for smallest in (0.2e-6, 0.3e-6, None):
        table = erpfast.detect(epochs, BRAINSTEM_WINDOW, by=data.levels, smallest=smallest)
        present = ", ".join(map(str, table.condition[table.decision == "present"]))
        size = f"{1e6 * smallest:g} µV" if smallest else "None"
        rows.append([size, present, float(table.n_trials.sum() / len(epochs))])
    return markdown_table(["`smallest`", "Present at, dB", "Share of the sweeps used"], rows)


def speed(data):
    case = data.brainstem_noise(1000)

    def ours():
        running = erpfast.RunningAverage(*case[1:], n_max=1000, alpha=ALPHA)
        for block in np.split(case.sweeps, N_LOOKS):
            running.add(block)
        assert running.n_decided == 1000, "An early stop would make the comparison unfair."

    def seconds(function, *arguments):
        start = time.perf_counter()
        function(*arguments)
        return time.perf_counter() - start

    calls = [(ours,), (track, CumulativeHotelling, case, 50), (track, CumulativeFmp, case, 50)]
    best = np.min([[seconds(*call) for call in calls] for _ in range(30)], axis=0)
    return (
        f"A sweep of one channel and 155 samples, in blocks of 50, takes {best[0] / best[1]:.1f} "
        f"times as long as T² in NumPy, and {best[0] / best[2]:.1f} times as long as Fmp, on "
        f"{processor()}. Neither peer weighs single samples or flips signs."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds sweeps/ and studies/physionet_raw/")
    parser.add_argument("--repeats", type=int, default=400)
    arguments = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    data, repeats = Recordings(arguments.folder), arguments.repeats
    timing = speed(data)
    text = f"""
From `bench/running.py`, with up to {repeats} runs for a figure, α = 5% and about 20 looks. Fmp and
Hotelling's T² (on 16 time bins) weigh each sweep by the inverse of its power.

Noise keeps its order of recording in the first table. Runs on stored sweeps are overlapping
stretches with varied windows, and so are not independent. The allowance for dependent sweeps was
chosen on these same recordings.

{false_alarms(data, repeats)}
In the next four tables, a response is planted in real sweeps, drawn at random with random signs.
Here the peers' thresholds are calibrated on the same noise, which no user can do. Fmp's count is
the one that gives it erpfast's power.

{sweeps_to_detect(data, repeats)}
These responses have exactly the size `smallest`, five times the last residual noise, at α = 1%.

{wrongly_absent(data, repeats)}
Efficiency is the squared error of `adaptive_mean` over that of the running average.

{average(data, repeats)}
{peak_flags(data, repeats)}
`detect` on real brainstem responses, with 1,000 sweeps at each of ten levels and a threshold near
30 dB:

{level_series(data)}
{timing}
"""
    write_section("The running average", text)


if __name__ == "__main__":
    main()
