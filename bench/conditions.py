"""Does one fit keep conditions of different size and noise honest?

Each simulated person has the same response in 120 and in 30 trials, so any effect is false.
"""

import argparse
import warnings

import numpy as np
from scipy import stats
from tables import print_table

import erpfast
from erpfast import simulate
from erpfast._denoisers import DENOISERS

TIMES = np.arange(128) / 128
WINDOW = (TIMES >= 0.3) & (TIMES <= 0.5)
WAVE = simulate.peaks(TIMES, 0.4, 0.07, 1)[0]
RARE = np.arange(150) >= 120
PLACES = np.linspace(0, 1, 16)
RESPONSE = 5 * np.exp(-0.5 * ((PLACES - 0.35) / 0.25) ** 2)[:, None] * WAVE
EFFECT = 7.5 * np.exp(-0.5 * ((PLACES - 0.8) / 0.15) ** 2)[:, None] * WAVE
MIXING = np.linalg.cholesky(np.exp(-np.abs(PLACES[:, None] - PLACES) / 0.3))
DENOISER_SETTINGS = {"wasde": {"n_permutations": None}}  # the same thresholds, ten times sooner


def amplitudes(denoiser, seed, noisier=1.0, effect=0.0):
    """One person's (common, rare) mean amplitude by channel, in µV."""
    noise = 10 * MIXING @ simulate.noise((150, 16, 128), 128, random_state=seed)
    noise[RARE] *= noisier
    trials = RESPONSE + noise + effect * RARE[:, None, None] * EFFECT
    row = DENOISERS.get(denoiser)
    model = row and row.function(**DENOISER_SETTINGS.get(denoiser, {}))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ERPSUB found no response")
        averages = erpfast.average(trials, row.partner if row else "mean", denoiser=model, by=RARE)
    return np.array([averages[rare][:, WINDOW].mean(axis=1) for rare in (False, True)])


def false_effects(denoiser, noisier, n_studies, n_people=30):
    """The amplitude kept in each condition, and how many studies find an effect."""
    channel = RESPONSE[:, WINDOW].mean(axis=1).argmax()
    seeds = range(n_studies * n_people)
    scores = np.array([amplitudes(denoiser, seed, noisier)[:, channel] for seed in seeds])
    p = stats.ttest_rel(*scores.T.reshape(2, n_studies, n_people), axis=1).pvalue
    return *(scores.mean(axis=0) / RESPONSE[channel, WINDOW].mean()), int((p < 0.05).sum())


def effect_kept(denoiser, n_people):
    channel = EFFECT[:, WINDOW].mean(axis=1).argmax()
    scores = [amplitudes(denoiser, seed, effect=1.0)[:, channel] for seed in range(n_people)]
    return np.diff(scores).mean() / EFFECT[channel, WINDOW].mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("denoisers", nargs="*", default=["none", *DENOISERS])
    parser.add_argument("--studies", type=int, default=40)
    arguments = parser.parse_args()

    def rows():
        for name in arguments.denoisers:
            cells = []
            for noisier in (1.0, 1.5):
                common, rare, found = false_effects(name, noisier, arguments.studies)
                cells += [f"{common:.2f} / {rare:.2f}", f"{found} of {arguments.studies}"]
            yield [name, *cells, effect_kept(name, 5 * arguments.studies)]

    kept, false = "Kept: common / rare", "False effects"
    header = ["Denoiser", kept, false, f"{kept}, rare noisier", false, "Real effect kept"]
    print_table(header, rows())


if __name__ == "__main__":
    main()
