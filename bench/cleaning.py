"""What does cleaning gain over ICA with rejection, and does it harm data that need none?

It needs the studies in ERPFAST_DATA, and scikit-learn.
"""

import argparse
import warnings
from functools import partial

import mne
import numpy as np
import studies
from cleaning_faults import BAND, fault_checks, read_raw
from scipy import signal, stats
from tables import markdown_table, write_section

import erpfast

N_SPLITS, PLANTED = 40, 5e-6
SITES = {"PO8": (0.15, 0.23), "Fz": (0.25, 0.35), "Pz": (0.4, 0.6)}
LIMITS = (100, 150, 200, 300, np.inf)  # µV, peak to peak on the scored channel
WIDTH = 0.06  # metres: the SD of a planted response over the scalp


def read_person(folder):
    raw = mne.concatenate_raws([read_raw(path) for path in sorted(folder.glob("*.edf"))])
    return raw.set_montage("standard_1005")


def cut(raw):
    events = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})[0]
    return mne.Epochs(raw, events, tmin=-0.2, tmax=0.8, preload=True)


def response(info, times, sites):
    """A half sine in each site's window, on a bell around it."""
    places = mne.channels.make_standard_montage("standard_1005").get_positions()["ch_pos"]
    at = np.array([places.get(name, np.ones(3)) for name in info.ch_names])
    return sum(
        np.outer(
            np.exp(-np.square(at - places[site]).sum(axis=1) / (2 * WIDTH**2)),
            np.sin(np.pi * ((times - start) / (stop - start)).clip(0, 1)),
        )
        for site, (start, stop) in sites.items()
    )


def with_response(data, sites, size):
    """In every other trial."""
    data = data.copy()
    if isinstance(data, mne.BaseEpochs):
        data.get_data(copy=False)[::2] += size * response(data.info, data.times, sites)
        return data
    wave = size * response(data.info, data.times[: round(0.8 * data.info["sfreq"])], sites)
    for start in cut(data).events[::2, 0] - data.first_samp:
        span = slice(start, start + wave.shape[1])
        data[:, span] = data[:, span][0] + wave
    return data


def adaptive(trials, is_first):
    waves = erpfast.average(trials, by=is_first)
    return waves[True] - waves[False]


def reject_then_mean(trials, is_first, limit):
    spans = 1e6 * np.ptp(trials, axis=2, keepdims=True)
    first, second = (
        np.average(t, axis=0, weights=np.broadcast_to(s <= np.maximum(limit, s.min(0)), t.shape))
        for t, s in ((trials[rows], spans[rows]) for rows in (is_first, ~is_first))
    )
    return first - second


def scores(epochs, sites, estimator, is_first):
    wave = 1e6 * estimator(epochs.get_data(copy=False), is_first)
    return np.array(
        [
            wave[epochs.ch_names.index(site), slice(*epochs.time_as_index(window))].mean()
            for site, window in sites.items()
        ]
    )


def judge(data, sites, prepare, estimators):
    """(estimators, 2, sites): the squared difference of random halves, and the planted score."""
    plain, more, less = (prepare(with_response(data, sites, s * PLANTED)) for s in (0, 1, -1))
    rng, is_even = np.random.default_rng(0), np.arange(len(plain)) % 2 == 0
    halves = [rng.permutation(is_even) for _ in range(N_SPLITS)]
    return [
        [
            np.mean([scores(plain, sites, estimator, half) ** 2 for half in halves], axis=0),
            scores(more, sites, estimator, is_even) - scores(less, sites, estimator, is_even),
        ]
        for estimator in estimators
    ]


def fit_ica(raw):
    ica = mne.preprocessing.ICA(20, random_state=0, max_iter=300)
    ica.fit(high_passed := raw.copy().filter(1, BAND[1]), decim=3)
    likeness = np.abs(ica.find_bads_eog(high_passed, ["Fp1", "Fp2"])[1]).mean(axis=0)
    ica.exclude = np.flatnonzero(likeness >= min(0.5, likeness.max())).tolist()
    return ica


def blink_left(raw, cleaned):
    """The median blink at each site, in µV."""
    sfreq = raw.info["sfreq"]
    eye = mne.filter.filter_data(raw.get_data(["Fp1", "Fp2"]).mean(axis=0), sfreq, 1, 10)
    height = max(60e-6, np.quantile(eye, 0.995) / 2)
    peaks = signal.find_peaks(eye, height, distance=sfreq / 2)[0] + raw.first_samp
    events = np.c_[peaks, 0 * peaks, 0 * peaks + 1]
    epochs = mne.Epochs(cleaned, events, None, -0.6, 0.05, (-0.6, -0.4), list(SITES))
    return np.median(epochs.get_data(tmin=-0.05, units="uV").mean(axis=2), axis=0)


def from_raw_files(folder):
    rejecting = [partial(reject_then_mean, limit=limit) for limit in LIMITS]
    found, blinks = {}, {}
    for raw in map(read_person, sorted(folder.glob("S*"))):
        ica = fit_ica(raw)

        def filtered(data):
            return data.copy().filter(*BAND)

        def by_ica(data, ica=ica):
            return ica.apply(filtered(data))

        def by_both(data):
            return erpfast.clean(by_ica(data), band=None)

        for name, (clean, estimators) in {
            "Filter, mean": (filtered, rejecting[-1:]),
            "Filter, adaptive": (filtered, [adaptive]),
            "MNE's ICA, rejection, mean": (by_ica, rejecting),
            "MNE's ICA, adaptive": (by_ica, [adaptive]),
            "MNE's ICA, `clean`, adaptive": (by_both, [adaptive]),
            "`clean`, adaptive": (partial(erpfast.clean, band=BAND), [adaptive]),
        }.items():
            figures = judge(raw, SITES, lambda data, clean=clean: cut(clean(data)), estimators)
            found.setdefault(name, []).append(figures)
            blinks.setdefault(name, []).append(blink_left(raw, clean(raw)))

    whole, errors, kept, typical = np.mean(found["Filter, mean"], axis=0)[0, 1], {}, {}, {}
    for name, figures in found.items():
        squares, sizes = np.mean(figures, axis=0).swapaxes(0, 1)
        # Rejection is taken to keep the response, which flatters it.
        kept[name], best = sizes[-1] / whole, squares.argmin(axis=0)
        errors[name] = squares.min(axis=0) / kept[name] ** 2
        typical[name] = np.array(figures)[:, best, 0, range(len(SITES))] / kept[name] ** 2
    usual = "MNE's ICA, rejection, mean"
    rows = (
        [
            name,
            joined(errors[usual] / errors[name]),
            stats.gmean(errors[usual] / errors[name]),
            stats.gmean(typical[usual] / typical[name], axis=None),
            joined(kept[name]),
            joined(np.sqrt(np.mean(np.square(blinks[name]), axis=0)), 0),
        ]
        for name in found
    )
    header = ["Steps", "Gain", "Overall", "Typical person", "Kept", "Blink left, µV"]
    return markdown_table(header, rows)


def joined(values, digits=2):
    return " / ".join(f"{value:.{digits}f}" for value in values)


def from_epochs(root):
    """Cleaned against not, with the adaptive mean."""
    for name in ("erpcore_n400", "physionet_side", "uci_match"):
        study, figures, effects = studies.STUDIES[name], [], []
        sites = {study.channel: study.window}
        for path in sorted((root / name).glob("sub-*.npz")):
            epochs = erpfast.read_epochs(path)[list(study.conditions)]
            epochs.drop((np.ptp(epochs.get_data(), axis=2) == 0).any(axis=1))  # as `clean` would
            steps = [
                lambda data, clean=clean, at=study.baseline: clean(data).apply_baseline(at)
                for clean in (mne.BaseEpochs.copy, erpfast.clean)
            ]
            figures.append([judge(epochs, sites, step, [adaptive])[0] for step in steps])
            is_first = epochs.events[:, 2] == epochs.event_id[study.conditions[0]]
            both = [step(epochs) for step in steps]
            firsts = [is_first[np.isin(epochs.selection, each.selection)] for each in both]
            effects.append([*map(scores, both, [sites] * 2, [adaptive] * 2, firsts)])
        (before, size_before), (after, size_after) = np.mean(figures, axis=0)[..., 0]
        kept = size_after / size_before
        yield [name, before / after * kept**2, kept, joined(np.mean(effects, axis=0)[:, 0], 1)]


def main():
    folder = studies.parse_arguments(argparse.ArgumentParser(description=__doc__)).folder
    warnings.simplefilter("ignore")
    mne.set_log_level("ERROR")
    write_section(
        "Cleaning",
        f"""
From `python bench/cleaning.py`. Each person's trials are halved at random {N_SPLITS} times. Gain
is a ratio of the halves' squared differences in mean amplitude, and allows for what is kept of a
response that was planted beforehand.

**From raw files:** eight people of PhysioNet's motor imagery study with 30 channels, chosen for
their blinks and poor electrodes, at {" / ".join(SITES)}. The rejection limit is the best in
hindsight. Much of the gain at Pz is one person's, whose electrode there is interpolated. Rules of
the cleaning were chosen with these people in view, so expect less elsewhere.

{from_raw_files(folder / "physionet_raw")}
**From epochs**, over the adaptive mean without cleaning:

{markdown_table(["Study", "Gain", "Kept", "Effect before / after, µV"], from_epochs(folder))}
**Planted faults**, in two minutes each of nine people with 30 or 64 channels. Each is on one
channel at random: noise of 3 or 4 times the median channel's size, bursts of 20 times in a fifth
of the seconds, or the channel's own signal from a minute later. Where a second cleaning changes
anything, it finds blinks that the first left, or a channel on the border.

{markdown_table(["Check", "Result"], fault_checks(folder))}
""",
    )


if __name__ == "__main__":
    main()
