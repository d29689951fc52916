"""What does `baseline_regression` gain over subtracting the baseline, and what does it bias?

The score is a difference between two conditions in mean amplitude, on one channel. Its error
comes from random halves of each person's trials, and is divided by the share that is kept of an
added 5 µV, so that shrinking earns nothing. The shift is the mean change of the score.
"""

import argparse
import warnings

import mne
import numpy as np
import studies
from scipy import stats
from tables import markdown_table, write_section

import erpfast

ADDED = 5e-6


def score(study, method, regress, trials, times, is_first):
    """In µV."""
    epochs = mne.EpochsArray(trials.copy(), mne.create_info(1, 1 / np.diff(times).mean(), "eeg"))
    epochs.shift_time(times[0])
    baseline = max(study.baseline[0], times[0]), study.baseline[1]
    if not regress:
        epochs.apply_baseline(baseline)
    option = baseline if regress else None
    waves = erpfast.average(epochs, method, by=is_first, baseline_regression=option)
    inside = (times >= study.window[0]) & (times <= study.window[1])
    return 1e6 * (waves[True].data - waves[False].data)[0, inside].mean()


def judge(study, method, regress, person, n_splits):
    """One person's score, its variance, the share kept, and whether the baselines differ."""
    trials, times, is_first = person.trials[:, [person.channel]], person.times, person.is_first

    def of(data, rows=slice(None)):
        return score(study, method, regress, data[rows], times, is_first[rows])

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = of(trials)
    is_warned = any("differ in the baseline" in str(warning.message) for warning in caught)
    step = ADDED * is_first[:, None, None] * (times > study.baseline[1] + 0.05)
    kept = (of(trials + step) - of(trials - step)) / (2e6 * ADDED)
    differences = [of(trials, one) - of(trials, other) for one, other in person.halves(n_splits)]
    return value, np.mean(np.square(differences)) / 4, kept, is_warned


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", nargs="+", default=["adaptive"])
    parser.add_argument("--splits", type=int, default=15)
    arguments = studies.parse_arguments(parser)
    warnings.simplefilter("ignore", RuntimeWarning)

    def rows():
        for name, study, people in studies.load(arguments.folder):
            for method in arguments.method:
                usual, regressed = (
                    np.transpose([judge(study, method, on, p, arguments.splits) for p in people])
                    for on in (False, True)
                )
                before, after = (x[1] / x[2].mean() ** 2 for x in (usual, regressed))
                gains = before.mean() / after.mean(), np.median(before / after)
                shifts = regressed[0] - usual[0]
                shift = f"{shifts.mean():.2f} ± {stats.sem(shifts):.2f}"
                warned = f"{regressed[3].sum():.0f} of {len(people)}"
                kept = regressed[2].mean()
                yield [name, method, *gains, kept, usual[0].mean(), shift, warned]

    header = [
        "Study",
        "Method",
        "Gain",
        "Median gain",
        "Kept",
        "Effect, µV",
        "Shift ± SE, µV",
        "Warned",
    ]
    write_section(
        "Baseline regression on epochs",
        "From `python bench/baseline_regression.py`, for each study's difference in mean "
        "amplitude. Gain is the squared error with subtraction over that with regression, from "
        "random halves of each person's trials. Kept is the share of an added 5 µV, and the shift "
        "is what regression adds to the effect. `children` was high-passed before it was cut, "
        "and `erpcore_n400` comes with its baseline almost wholly subtracted.\n\n"
        + markdown_table(header, rows()),
    )


if __name__ == "__main__":
    main()
