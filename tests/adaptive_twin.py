"""The adaptive mean in plain NumPy, step by step. It is the method's full statement.

It leaves out the special cases: dead rows, DC offsets, mains hum and the baseline. The constants
are written out, so that a change to the product's fails here until it is made on purpose.
"""

import numpy as np
from scipy.fft import dct

KNOTS = 8


def fall(x, scale, exponent):
    return (1 + x / scale) ** -exponent


def gate(x, limit):
    return 1 / (1 + (x / limit) ** 3)


def quantile(x, teaches, q=0.5):
    shown = np.where(teaches.reshape(teaches.shape + (1,) * (x.ndim - 2)), x, np.nan)
    return np.nanquantile(shown, q, axis=0, method="lower")


def cosines(n):
    return dct(np.eye(n), norm="ortho", axis=0)


def lines_between_knots(n):
    """(knots, n): the share of each knot's weight in each sample's."""
    places = (np.arange(n) + 0.5) / n * KNOTS - 0.5
    return np.array([np.interp(places, np.arange(KNOTS), row) for row in np.eye(KNOTS)])


def near_knots(n):
    """(n, knots): triangles that pool a band's squares into its power at each knot."""
    places = (np.arange(n) + 0.5) / n * KNOTS - 0.5
    triangles = np.maximum(0, 1 - np.abs(places[:, None] - np.arange(KNOTS)) / max(1, KNOTS / n))
    return triangles / triangles.sum(axis=0)


def windows(n):
    place = np.log(np.maximum(np.arange(n) + 0.5, 8) / 8) / np.log(3)
    last = round(place[-1])
    distance = np.abs(place * last / (place[-1] or 1) - np.arange(last + 1)[:, None])
    return np.where(distance < 1 - 1e-9, np.cos(np.pi / 2 * distance), 0)


def strength(x, teaches, n_values, chance, halfway, least):
    logarithms = np.where(teaches[..., None], np.log(np.minimum(x + 0.02, 20)), np.nan)
    excess = np.logaddexp(0, 30 * (np.nanvar(logarithms, 0, ddof=1) - chance / n_values)) / 30
    return (least * halfway + excess) / (halfway + excess)


def adaptive_share(residuals, labels, robust_weights, teaches, inflation):
    """For one channel: the weighted mean's share, and the weights of the plain mean."""
    (n_trials, n_times), counts = residuals.shape, np.bincount(labels)
    n_free, n_sketched = n_trials - len(counts), min(32, n_times)
    sketch = residuals[:, ((np.arange(n_sketched) + 0.5) * n_times / n_sketched).astype(int)]
    is_pair = labels == labels[:, None]
    plain = is_pair @ sketch / counts[labels, None]
    robust = is_pair * robust_weights @ sketch / (is_pair @ robust_weights)[:, None]

    power = np.sum((sketch - robust) ** 2, axis=1)
    units = ((sketch - robust) / np.sqrt(power)[:, None])[teaches]
    likeness = np.mean((units @ units.T)[np.triu_indices(len(units), 1)] ** 2)
    odds = likeness / (1 - likeness)
    gap = np.mean(counts[labels] * np.sum((robust - plain) ** 2, axis=1))
    gap /= quantile(power * inflation, teaches) * (0.1 + 60 * odds**3 * (1 + 100 / n_free**2))

    gram, whole = (sketch - plain) @ (sketch - plain).T, np.mean(residuals**2, axis=1)
    concentration = np.sum(gram**2) / np.trace(gram) ** 2
    dispersion = max(np.sum(p**2) / np.sum(p) ** 2 for p in (np.diag(gram), whole))
    gaussian = np.sum((1 - 1 / counts[labels]) ** 2) * (1 + 2 * concentration)
    excess = dispersion * n_free * (n_free + 2) / gaussian - 1
    df, n = 1 / np.clip(concentration - 1 / n_free, 0.001, 0.999), n_free + 1
    error = np.sqrt(2 / n * (4 / df / (df + 2) + 2 / df / n))
    distance = whole * inflation / quantile(whole * inflation, teaches) / (1 + odds) ** 2
    return (excess, error, odds, gap), np.diag(gram), gate(distance, 100)


def with_mean_amplitude(responses, residuals, labels, shares, share, teaches):
    """For each condition: by how much it grows, and its level with it. All is in white cosines."""
    shapes, levels, residuals = responses[..., 1:], residuals[..., 0], residuals[..., 1:]
    energy = np.sum(shapes**2, axis=2)
    sizes = np.sum(residuals * shapes[labels], axis=(1, 2)) / energy.sum(axis=1)[labels]
    rest = np.sum((residuals - sizes[:, None, None] * shapes[labels]) ** 2, axis=2)
    noise_left, amplitudes = (labels == labels[:, None]) @ shares**2, 1 + sizes[:, None]
    rest /= np.clip(1 + amplitudes**2 * noise_left - 2 * amplitudes * shares, 0.25, 4)
    usual = quantile(rest, teaches)
    for label, own in enumerate(labels == np.arange(len(shapes))[:, None]):
        loudness = np.average(rest[own] / usual, axis=1, weights=energy[label])
        weights = gate(loudness, 4) / (1 + loudness) * gate(sizes[own] ** 2, 100)
        snr = max(0, energy[label].sum() - np.sum(shares[own] ** 2 * usual)) / usual.sum()
        strength = snr**2 / (snr**2 + 0.1**2) * np.average(share, weights=energy[label])
        slopes = sizes[own] @ (shares * levels)[own] / (sizes[own] ** 2 @ shares[own])
        yield strength * np.average(sizes[own], weights=weights), slopes[:, None]


def adaptive_means(x, labels):
    """For labels from 0: the weighted means of release 0.2, and the adaptive means."""
    n_trials, n_channels, n_times = x.shape
    limit, wide_limit = np.array([12, 100]) * max(1, 15 / n_trials)
    same = (labels == np.arange(labels.max() + 1)[:, None]).astype(float)

    def sums(values):
        return np.tensordot(same, values, 1)

    def gated(power):
        distance = power / quantile(power, np.ones(power.shape, bool), 0.25)
        shares = gate(distance, limit) / sums(gate(distance, limit))[labels]
        freedom = 1 - 2 * shares + sums(shares**2)[labels]
        return distance, sums(shares[..., None] * x), freedom

    # 1. The gate.
    middle = np.median(x, axis=0)
    power = np.mean((x - middle) ** 2, axis=2)
    distance, centres, freedom = gated(power)
    if (np.mean((centres - middle) ** 2, axis=2) > 0.25 * (power / distance)[0]).any():
        own = 2 * np.mean((x - centres[labels]) ** 2, axis=2) / np.maximum(freedom, 1e-300)
        power = np.where(freedom > 0.25, np.minimum(power, own), power)
        distance, centres, freedom = gated(power)
    narrow, wide = gate(distance, limit), gate(distance, wide_limit)
    teaches = (freedom > 0.25) & (distance < 100)
    inflation = 1 / np.maximum(freedom, 0.25)[..., None]
    scale = np.sqrt(quantile(power, teaches))[:, None]
    residuals = (x - centres[labels]) / scale

    # 2. The bands.
    n_slow = -(-n_times // max(1, round(n_times / 48)))
    blocks = np.split(np.arange(n_times), np.arange(1, n_slow) * n_times // n_slow)
    basis = cosines(n_times)[:n_slow]

    def slow_part(rows):
        def block_means(values):
            return np.stack([values[..., block].mean(axis=-1) for block in blocks], axis=-1)

        return block_means(rows) @ np.linalg.inv(block_means(basis))

    trial_power = np.maximum(1, power / scale.T**2 / 2)
    spectrum = np.einsum("ic,ick->k", teaches * wide / trial_power, slow_part(residuals) ** 2)
    reaches = np.ceil(np.arange(n_slow) / 6).astype(int)
    smooth = np.array([spectrum[max(0, k - r) : k + r + 1].mean() for k, r in enumerate(reaches)])
    colour = np.sqrt(smooth / smooth.mean() + 0.001)
    spectra, bands = slow_part(residuals) / colour, windows(n_slow)
    lines = lines_between_knots(n_times)
    steps = np.diff(residuals) ** 2 @ (lines[:, :-1] / lines[:, :-1].sum(axis=1)[:, None]).T
    own = np.dstack([spectra**2 @ bands.T**2, steps.mean(axis=2)]) * inflation
    own /= quantile(own, teaches)

    # 3. Whitening.
    taming = fall(own, 40, 0.8) * wide[..., None]
    taming *= (same.sum(axis=1)[:, None, None] / sums(taming))[labels]
    factors = taming * fall(own * taming**2, 3, 0.5) * teaches[..., None]
    weighted = spectra * (factors[..., :-1] @ bands**2)
    covariance = np.einsum("ick,idk->cd", weighted, weighted)
    deviation = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / deviation / deviation[:, None])
    whiten = vectors / np.sqrt(values + 0.15) @ vectors.T / deviation
    left = values / (values + 0.15)
    independent = left.sum() ** 2 / np.sum(left**2)
    white = whiten @ (spectra * (taming[..., :-1] @ bands**2))
    to_signals = [np.diag(band)[:, band > 0] @ cosines(np.count_nonzero(band)) for band in bands]
    signals = [white @ matrix for matrix in to_signals]

    # 4. The weights.
    sizes = np.array([*(matrix.shape[1] for matrix in to_signals), n_times / 3])
    shares = np.array([0.7, *[1] * (len(bands) - 1), 1.3])
    shares /= shares.sum()
    by_band = fall(own, 2.5, 2.5 * strength(own, teaches, sizes, 8, 0.17, 0.05))
    by_band *= fall(own, 22, 1.7) * np.dstack([narrow, *[wide] * len(bands)])
    local = np.stack([*(s**2 @ near_knots(s.shape[2]) for s in signals), steps], axis=2)
    local *= inflation[..., None]
    local /= quantile(local.mean(axis=3), teaches)[..., None]
    local = 20 * local / (20 + local)
    in_trial = (20 * own / (20 + own) @ shares)[..., None]
    evidence = strength(in_trial, teaches, sizes.sum(), 9, 0.14, 0.15)
    by_moment = fall(0.6 * shares @ local + 0.4 * in_trial, 1.45, 1.3 * evidence)
    common = local.sum(axis=1) / n_channels * (1 - independent**-0.5)
    common = common / 2 + common.mean(axis=2, keepdims=True) / 4 + (shares @ common)[:, None] / 4
    weights = by_band[..., None] * by_moment[:, :, None] * fall(common, 0.6, 1)[:, None]

    # 5. The averages.
    def average(rows, band):
        w = weights[:, :, band] @ lines_between_knots(rows.shape[2])
        return sums(w * rows) / sums(w)

    slow = sum(average(s, b) @ to_signals[b].T for b, s in enumerate(signals))
    slow = np.linalg.inv(whiten) @ slow * colour
    fast = average(residuals, -1)
    weighted = fast + (slow - slow_part(fast)) @ basis

    # 6. The fall back on the plain mean.
    lowest, inflation = weights[:, :, 0].sum(axis=2), inflation[..., 0]
    by_channel = (
        a.swapaxes(0, 1) for a in (residuals, lowest * by_band[..., -1], teaches, inflation)
    )
    tests = [adaptive_share(rows, labels, *rest) for rows, *rest in zip(*by_channel, strict=True)]
    (excess, error, odds, gap), powers, plain = (np.transpose(a) for a in zip(*tests, strict=True))
    correlation = np.mean(np.corrcoef(powers.T))
    pooled = excess.mean() - 1.25 * error.mean() * max(correlation, min(n_channels, 4) ** -0.5)
    evidence = np.maximum(max(0, pooled), excess - 2.5 * error) + 0.003
    share = np.maximum(evidence / (evidence + 1.5 * odds**3), gap**4 / (1 + gap**4))
    plain /= sums(plain)[labels]
    blend = share[:, None] * weighted + (1 - share[:, None]) * sums(plain[..., None] * residuals)
    trial_shares = share * lowest / sums(lowest)[labels] + (1 - share) * plain

    # 7. The mean amplitude.
    waves = centres / scale + blend
    parts = slow_part(waves) / colour, slow_part(residuals - blend[labels]) / colour
    changes = with_mean_amplitude(*parts, labels, trial_shares, share, teaches)
    for wave, (change, slopes) in zip(waves, changes, strict=True):
        wave += change * (wave - wave.mean(axis=1, keepdims=True) + slopes * colour[0] * basis[0])
    return centres + scale * weighted, scale * waves
