"""Group models: false positives and coverage with real noise, and the speed of their maps.

python bench/models.py calibration [FOLDER]
python bench/models.py speed
"""

import argparse
import os
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from permutation import cap, milliseconds, noise
from tables import markdown_table, processor, write_section

import erpfast
from erpfast._stats.design import Design
from erpfast._stats.group_tests import t_test
from erpfast._stats.linear_model import WILD, classical_f_test, f_test, wild_bootstrap
from erpfast._study.effects import comparable_values
from erpfast.stats import permutation_test

TIMES = np.arange(-26, 102) / 128
RESPONSE = erpfast.simulate.peaks(TIMES, [0.17, 0.45], [0.035, 0.08], [-6e-6, 8e-6])[0]
LATE = {"window": [0.25, 0.75], "channels": "CPz"}
EARLY = {"window": [0.05, 0.3], "channels": "CPz", "polarity": "negative"}
MEASURES = {
    "Mean amplitude": LATE,
    "Peak amplitude": LATE | {"score": "peak_amplitude"},
    "Peak latency": LATE | {"score": "peak_latency"},
    "Area latency": LATE | {"score": "area_latency"},
    "Onset latency": LATE | {"score": "onset_latency"},
    "Peak to peak": {"difference": ["Peak amplitude", "trough"]},
    "Interval between peaks": {"difference": ["Peak latency", "time of trough"]},
}
PARTS = {
    "trough": EARLY | {"score": "peak_amplitude"},
    "time of trough": EARLY | {"score": "peak_latency"},
}
N_AVERAGES = 20  # of each person
POOLS = {"15 trials": (15, 1), "60 trials": (60, 1), "60 trials, twice the SD": (60, 2)}
# The pools of the 10 people and of the 30.
CASES = {
    "Twice the SD": ("60 trials, twice the SD", "60 trials"),
    "A quarter of the trials": ("15 trials", "60 trials"),
    "Four times the trials": ("60 trials", "15 trials"),
}
GROUPS = ["few"] * 10 + ["many"] * 30
WITHIN = {"side": ["left", "right"], "load": ["1", "2", "3"]}


def residuals(folder):
    """Each person's trials without their conditions' means."""
    for file in map(np.load, sorted(folder.glob("sub-*.npz"))):
        trials = file["data"].astype(float)
        for name in set(file["condition"]):
            trials[file["condition"] == name] -= trials[file["condition"] == name].mean(axis=0)
        yield trials


def analyse(people, **plan):
    """Each array is (averages, trials, 1, times). Every average is a condition of its own."""
    epochs = {}
    for index, trials in enumerate(people):
        codes = np.repeat(np.arange(len(trials)), trials.shape[1]) + 1
        events = np.c_[np.arange(len(codes)), 0 * codes, codes]
        info = mne.create_info(["CPz"], 128, "eeg")
        epochs[str(index)] = mne.EpochsArray(np.concatenate(trials), info, events, TIMES[0])
    plan |= {"measures": MEASURES | PARTS, "estimate": {"bootstraps": 300}}
    return erpfast.run_study(plan | {"statistics": {"tests": False}}, epochs=epochs)._group


def make_pool(everyone, n_trials, scale, rng):
    shape = N_AVERAGES, n_trials
    signed = (
        rng.choice([-scale, scale], (*shape, 1, 1)) * trials[rng.integers(len(trials), size=shape)]
        for trials in everyone
    )
    nothing = {f"nothing {k}": {str(k): 1, str(k + 1): -1} for k in range(1, N_AVERAGES, 4)}
    return analyse((RESPONSE + trials for trials in signed), contrasts=nothing)


def scores_of(pool, measure, contrasts=False):
    return [
        score
        for found in pool.scores
        if found.measure == measure and (found.wave in pool.settings.contrasts) == contrasts
        for score in found.counted
    ]


def percent(hits):
    return f"{100 * np.mean(hits):.1f}"


def coverage(pools):
    exact = analyse([np.tile(RESPONSE, (1, 4, 1, 1))])
    cases = [(name, name, scores_of(exact, name)[0].score.value, False) for name in MEASURES]
    cases += [
        (f"{n} of a contrast of pure noise", n, 0, True) for n in ("Peak amplitude", "Peak to peak")
    ]
    for title, name, truth, contrasts in cases:
        by_pool = ([s.score for s in scores_of(pool, name, contrasts)] for pool in pools.values())
        yield [title, *(percent([s.ci_low <= truth <= s.ci_high for s in own]) for own in by_pool)]


def draw(by_pool, case, shape, rng):
    """(40 people, *shape) of the pools' items."""
    few, many = (np.asarray(by_pool[name]) for name in case)
    chosen = [own[rng.integers(len(own), size=(n, *shape))] for own, n in ((few, 10), (many, 30))]
    return np.concatenate(chosen)


def score_comparisons(pools, n_studies, rng):
    settings = next(iter(pools.values())).settings
    groups, paired = Design.of(40, {}, {"group": GROUPS}, {}), Design.of(30, {}, {}, {})

    def p_of(values):
        is_paired = values.shape[1] == 2
        return (t_test(values @ [1, -1]) if is_paired else t_test(*np.split(values[:, 0], [10]))).p

    def cell(name, design, studies):
        p = []
        for people in studies:
            plain = np.array([[own.score.value for own in row] for row in people])
            p.append([p_of(comparable_values(settings, name, people, design)[0]), p_of(plain)])
        return " / ".join(map(percent, np.transpose(p) <= 0.05))

    for name in MEASURES:
        by_pool = {key: np.array(scores_of(pool, name)) for key, pool in pools.items()}
        cells = [
            cell(name, groups, [draw(by_pool, case, (1,), rng) for _ in range(n_studies)])
            for case in CASES.values()
        ]
        sides = [rng.choice(by_pool[key], (n_studies, 30)) for key in ("15 trials", "60 trials")]
        yield [name, *cells, cell(name, paired, np.stack(sides, axis=2))]


def effects(pools, n_studies, rng):
    by_pool = {
        name: [own.score.value for own in scores_of(pool, "Mean amplitude")]
        for name, pool in pools.items()
    }
    by_pool = {name: values - np.mean(values) for name, values in by_pool.items()}
    covariates = {"age": np.r_[rng.uniform(10, 90, 10), rng.uniform(30, 60, 30)]}
    plain, full = (Design.of(40, WITHIN, {"group": GROUPS}, c) for c in ({}, covariates))
    tests = [(plain, effect) for effect in plain.effects]
    tests += [
        (full, effect) for effect in full.effects if effect.between and len(effect.within) < 2
    ]
    for design, effect in tests:
        cells, hypothesis = [], design.hypothesis(effect)
        for case in CASES.values():
            values = draw(by_pool, case, (6, n_studies), rng)
            studies = values.transpose(2, 0, 1)
            if f_test(studies[0], design, effect, rng).test == WILD:  # all at once, for speed
                p = wild_bootstrap(values, hypothesis, rng, 400)
            else:
                p = np.array([f_test(study, design, effect, rng).p for study in studies])
            classical = np.array([classical_f_test(study, hypothesis).p for study in studies])
            cells.append(f"{percent(p <= 0.05)} / {percent(classical <= 0.05)}")
        yield [
            f"`{effect.name}`"
            + ", with `age` in the model" * ("group" in effect.name and design is full),
            *cells,
        ]


def maps(pools, n_studies, rng):
    by_pool = {
        name: np.array(
            [own.measured.wave[None, 26::2] for own in scores_of(pool, "Mean amplitude")]
        )
        for name, pool in pools.items()
    }
    by_pool = {name: waves - waves.mean(axis=0) for name, waves in by_pool.items()}
    test = partial(permutation_test, n_permutations=100, random_state=rng)
    rows = {
        "subject": np.repeat(range(40), 3),
        "load": list("123" * 40),
        "group": np.repeat(GROUPS, 3),
    }
    tests = {
        "Two groups": lambda x: test(x[:10, 0], x[10:, 0]),
        "Two groups, of 6 and 18": lambda x: test(x[:6, 0], x[22:, 0]),
        "Two groups, trimmed": lambda x: test(x[:10, 0], x[10:, 0], statistic="trimmed"),
        "Two groups, `shuffle_labels=True`": lambda x: test(
            x[:10, 0], x[10:, 0], shuffle_labels=True
        ),
        "Three groups, of 10, 15 and 15": lambda x: test(
            x[:, 0], design=GROUPS[:25] + ["more"] * 15
        ),
        "`load:group`": lambda x: test(np.concatenate(x), design=rows, contrast="load:group"),
        "`age`, which is higher in the 10": lambda x: test(
            x[:, 0], design=-np.sort(rng.random(40))
        ),
    }
    for title, run in tests.items():
        studies = (
            (draw(by_pool, case, (3,), rng) for _ in range(n_studies)) for case in CASES.values()
        )
        yield [title, *(percent([run(x).p.min() <= 0.05 for x in own]) for own in studies)]


def calibration(arguments):
    rng, n_studies = np.random.default_rng(0), arguments.studies
    everyone = list(residuals(arguments.folder / "erpcore_n400"))
    pools = {name: make_pool(everyone, *setting, rng) for name, setting in POOLS.items()}
    chance = 196 * np.sqrt(0.05 * 0.95 / n_studies)
    write_section(
        "Group models",
        f"""
From `python bench/models.py calibration`, on {processor()}.

The noise is that of the 40 people of ERP CORE's N400 at CPz: their trials without their means,
drawn with random signs, and with no artifact rejected. Everyone has the same response, of −6 µV at
170 ms and 8 µV at 450 ms. A study with the defaults makes {N_AVERAGES} averages of each person.

**Coverage of one person's 95% intervals**, in percent of the averages that enter the tests:

{markdown_table(["Score", *POOLS], coverage(pools))}
**False positives at p ≤ 0.05**, in percent of {n_studies:,} studies of 10 against 30 such averages.
The headings say how the 10 differ. A true 5% is measured to within ±{chance:.1f}.

Scores, as compared / as they were measured. The last column has 30 people, with 15 trials in one
condition and 60 in the other.

{markdown_table(["Score", *CASES, "Two conditions"], score_comparisons(pools, n_studies, rng))}
Effects on the mean amplitude, with two sides and three loads, as `p` / `p_classical`. The ages of
the 10 are spread more widely.

{markdown_table(["Effect", *CASES], effects(pools, n_studies, rng))}
Maps of one channel, by TFCE:

{markdown_table(["Test", *CASES], maps(pools, n_studies, rng))}
""",
    )


def speed(arguments):
    adjacency = cap()
    x, rows = noise("smooth", adjacency), []
    for statistic, correction in [
        ("t", "cluster"),
        ("t", "tfce"),
        ("t", "max"),
        ("trimmed", "cluster"),
    ]:
        options = {"adjacency": adjacency, "statistic": statistic, "correction": correction}
        wild = partial(permutation_test, x[:10], x[10:], **options)
        count = 500 if correction == "tfce" else 1000 if statistic == "trimmed" else 5000
        own, peer = milliseconds((wild, count), (partial(wild, shuffle_labels=True), count))
        rows.append(
            [
                f"Two groups: {statistic}, {correction}",
                f"{own:.3f}",
                "Shuffled labels",
                f"{peer:.3f}",
                peer / own,
            ]
        )

    cells = np.array([np.roll(x, shift, axis=0) * sign for shift, sign in enumerate([1, -1] * 3)])
    table = pd.DataFrame(product(*WITHIN.values(), range(len(x))), columns=[*WITHIN, "subject"])
    table["group"] = table.subject < 10
    model = partial(permutation_test, np.concatenate(cells), design=table, adjacency=adjacency)

    def interaction(*samples):
        return mne.stats.f_mway_rm(np.swapaxes(samples, 0, 1), [2, 3], "A:B", return_pvals=False)[0]

    theirs = partial(
        mne.stats.permutation_cluster_test,
        list(np.ascontiguousarray(cells.transpose(0, 1, 3, 2))),
        stat_fun=interaction,
        threshold=mne.stats.f_threshold_mway_rm(len(x), [2, 3], "A:B"),
        tail=1,
        adjacency=adjacency,
        buffer_size=None,
    )
    ours = partial(model, contrast="side:load:group")
    *own, peer = milliseconds(
        (partial(ours, correction="cluster"), 2000), (ours, 1000), (theirs, 40)
    )
    for name, time in zip(("cluster", "tfce"), own, strict=True):
        rows.append(
            [
                f"2 × 3 × groups: F, {name}",
                f"{time:.3f}",
                "MNE's clusters, with `f_mway_rm`",
                f"{peer:.1f}",
                f"{peer / time:.0f}",
            ]
        )
    write_section(
        "Maps: speed",
        f"""
From `python bench/models.py speed`, on {processor()}, with {os.cpu_count()} cores.
These are milliseconds for each permutation of 10 and 20 people × 64 channels × 250 samples of
smooth noise. MNE {mne.__version__} has one job. It cannot take the groups, and so tests only the
2 × 3 interaction.

{markdown_table(["Test", "ms", "Peer", "Its ms", "Speed-up"], rows)}
""",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["calibration", "speed"])
    studies = Path(os.environ.get("ERPFAST_DATA", "."), "studies")
    parser.add_argument("folder", nargs="?", type=Path, default=studies, help="of the studies")
    parser.add_argument("--studies", type=int, default=1000, help="how many to simulate")
    arguments = parser.parse_args()
    mne.set_log_level("ERROR")
    with warnings.catch_warnings(action="ignore"):  # of people who are left out
        {"calibration": calibration, "speed": speed}[arguments.part](arguments)


if __name__ == "__main__":
    main()
