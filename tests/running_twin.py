"""The running average of one channel in plain NumPy, for sweeps that are all of one size group."""

import numpy as np

from erpfast._estimate.running import knot_matrices

TRUST, GATE, LOCAL_GATE, OFFSET_LIMIT, MEMORY = 2, 12, 5, 10, 32


def describe(residuals):
    offsets = residuals.mean(axis=1)
    centred = residuals - offsets[:, None]
    steps = np.diff(centred, append=centred[:, -1:]) ** 2
    return centred, np.mean(centred**2, axis=1), steps, offsets


def typical(residuals):
    """Median power, its lower quartile, median power of the steps, and median squared offset."""
    _, powers, steps, offsets = describe(residuals)
    chosen = [(powers, 2), (powers, 4), (steps.mean(axis=1), 2), (offsets**2, 2)]
    return np.array([np.sort(values)[len(values) // part] for values, part in chosen])


def sweep_weights(powers, steps, noise):
    variances = noise[0] * (TRUST + steps.mean(axis=1) / noise[2] / 2) + powers / 2
    return 1 / (variances * (1 + (powers / (GATE * noise[1])) ** 3))


def weights_of(chunks):
    """(sweeps, times), for chunks of which the first has 8 sweeps at least."""
    pooling, spreading = knot_matrices(chunks[0].shape[1])[..., : chunks[0].shape[1]]
    first = sweep_weights(*describe(chunks[0])[1:3], typical(chunks[0]))
    wave, weights = np.average(chunks[0], axis=0, weights=first), np.empty((0, chunks[0].shape[1]))
    noise = typical(chunks[0] - wave)
    for chunk in chunks:
        new, share = typical(chunk - wave), len(chunk) / (len(chunk) + min(len(weights), MEMORY))
        harmonic = 1 / (share / new + (1 - share) / noise)
        noise = np.r_[harmonic[:3], share * new[3] + (1 - share) * noise[3]]
        centred, powers, steps, offsets = describe(chunk - wave)
        offsets = offsets * np.sqrt(min(1, noise[0] / (OFFSET_LIMIT * noise[3])))
        local = ((centred + offsets[:, None]) ** 2 / noise[0] + steps / noise[2]) / 2 @ pooling.T
        whole = sweep_weights(powers + offsets**2, steps, noise)
        weights = np.r_[weights, whole[:, None] / (1 + (local / LOCAL_GATE) ** 2) @ spreading]
        wave = np.average(np.concatenate(chunks)[: len(weights)], axis=0, weights=weights)
    return weights
