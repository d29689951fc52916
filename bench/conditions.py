"""Does one fit keep conditions of different size and noise honest?

Each simulated person has the same response in 120 and in 30 trials, so any effect is false.
"""

import argparse
import itertools
import warnings

import numpy as np
from scipy import stats
from tables import markdown_table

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
DENOISER_SETTINGS = {"wasde": {"n_permutations": None}}  # the same thresholds, sooner


def amplitudes(denoiser, seed, noisier=1.0, effect=0.0, noise_sign=1):
    """One person's (common, rare) mean amplitude by channel, in µV."""
    noise = noise_sign * 10 * MIXING @ simulate.noise((150, 16, 128), 128, random_state=seed)
    noise[RARE] *= noisier
    trials = RESPONSE + noise + effect * RARE[:, None, None] * EFFECT
    row = DENOISERS.get(denoiser)
    model = row and row.function(**DENOISER_SETTINGS.get(denoiser, {}))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ERPSUB found no response")
        averages = erpfast.average(trials, row.partner if row else "mean", denoiser=model, by=RARE)
    return np.array([averages[rare][:, WINDOW].mean(axis=1) for rare in (False, True)])


def expected_amplitudes(denoiser, n_pairs, **options):
    """The two people of a pair have opposite noise, which takes out the luck of the draw."""
    people = itertools.product(range(n_pairs), (1, -1))
    each = [amplitudes(denoiser, seed, noise_sign=sign, **options) for seed, sign in people]
    return np.mean(each, axis=0)


def share_of(waveforms, scores):
    """On the channel where the waveforms are largest."""
    truth = waveforms[:, WINDOW].mean(axis=1)
    return scores[..., truth.argmax()] / truth.max()


def amplitude_kept(denoiser, noisier, n_pairs):
    """In the common condition, and in the rare one."""
    return share_of(RESPONSE, expected_amplitudes(denoiser, n_pairs, noisier=noisier))


def effect_kept(denoiser, n_pairs):
    common, rare = expected_amplitudes(denoiser, n_pairs, effect=1.0)
    return share_of(EFFECT, rare - common)


def false_effects(denoiser, noisier, n_studies, n_people=30):
    """How many studies find an effect with a paired t-test."""
    scores = np.array([amplitudes(denoiser, seed, noisier) for seed in range(n_studies * n_people)])
    by_study = share_of(RESPONSE, scores).T.reshape(2, n_studies, n_people)
    return int((stats.ttest_rel(*by_study, axis=1).pvalue < 0.05).sum())


def table(denoisers, n_studies, n_pairs=20):
    def row(name):
        kept = (amplitude_kept(name, noisier, n_pairs) for noisier in (1.0, 1.5))
        cells = [f"{common:.2f} / {rare:.2f}" for common, rare in kept]
        if n_studies:
            cells.append(f"{false_effects(name, 1.5, n_studies)} of {n_studies}")
        return [name, effect_kept(name, n_pairs), *cells]

    header = ["Denoiser", "Real effect kept", "Kept: common / rare", "The same, rare noisier"]
    return markdown_table(header + ["False effects"] * bool(n_studies), map(row, denoisers))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("denoisers", nargs="*", default=["none", *DENOISERS])
    parser.add_argument("--studies", type=int, default=40, help="in which to count false effects")
    arguments = parser.parse_args()
    print(table(arguments.denoisers, arguments.studies))


if __name__ == "__main__":
    main()
