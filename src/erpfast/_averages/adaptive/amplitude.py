"""Stage 7: give a strong response its mean amplitude, where the weights give its typical one.

A trial with a large response looks noisy. Since amplitudes are often skewed, the weights would
shrink the response. So its size is averaged again, with weights that are blind to its shape.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import reciprocal
from ..._core.types import Array
from . import settings
from .gate import Gated
from .members import Members, leverage, relative, typical
from .whitening import BandPower, Spectra


@dataclass(frozen=True)
class Amplitude:
    """Shapes are (groups, channels, cosines), in each channel's scale."""

    shapes: Array  # what a trial gains with one more unit of amplitude
    gauges: Array  # whose product with a slow part is its amplitude
    strengths: Array  # (groups,): how far each is restored, from 0 for a weak response to 1
    changes: Array  # (groups,): in units of the response
    influences: Array  # (members,): how far each moves its group's mean amplitude

    def restore(self, waveforms: Array, scale: Array) -> Array:
        """The first cosine is a constant, and may hold an offset that is no part of a response."""
        levels = scale[:, None] * self.shapes[..., :1] / np.sqrt(waveforms.shape[2])
        shapes = waveforms - waveforms.mean(axis=2, keepdims=True) + levels
        return waveforms + self.changes[:, None, None] * shapes


def find_amplitude(
    members: Members,
    gated: Gated,
    spectra: Spectra,
    power: BandPower,
    *,
    responses: Array,
    corrections: Array,
    shares: Array,
    adaptive_share: Array,
) -> Amplitude:
    """The responses lie the corrections away from the centres, about which the spectra lie.

    ``shares`` are those of each member and channel in its group's response. All products are of
    whitened cosines, or else a slow drift would pass for a large response and be let back in.
    """
    groups, is_live, values = members.groups, gated.is_live, spectra.values
    whitening = np.r_[0, spectra.colour[1:] ** -2]
    shapes = responses * gated.teaches.any(axis=0, keepdims=True).T
    energies = np.square(shapes) @ whitening
    per_energy = reciprocal(energies.sum(axis=1))

    # The residuals about the response are never formed: their products follow from the values'.
    directions = np.stack([shapes * whitening, corrections * whitening], axis=3)
    on_shapes, on_corrections = members.products(values, directions)
    products = is_live * (on_shapes - (corrections * shapes @ whitening)[groups])
    residual_power = power.slow - np.square(values[..., 0] / spectra.colour[0])
    residual_power += (np.square(corrections) @ whitening)[groups] - 2 * on_corrections

    live_energies = is_live * energies[groups]
    sizes = (products.sum(axis=1) * reciprocal(live_energies.sum(axis=1)))[:, None]
    rest = np.abs(residual_power - sizes * (2 * products - sizes * live_energies))
    # The shape holds noise, which a large trial would otherwise be blamed for.
    noise_left = members.sums(np.square(shares))
    expected = 1 + (1 + sizes) * ((1 + sizes) * noise_left[groups] - 2 * shares)
    rest /= expected.clip(settings.LEAST_FREEDOM, 1 / settings.LEAST_FREEDOM)
    usual = typical(rest, gated.teaches)

    presence = live_energies * per_energy[groups, None]
    loudness = (relative(rest, usual) * presence).sum(axis=1)
    weights = presence.sum(axis=1) / (1 + loudness) / (1 + (loudness / settings.LOUD_REST) ** 3)
    weights /= 1 + relative(np.square(sizes[:, 0]), np.square(settings.LARGEST_SIZE)) ** 3
    weights *= reciprocal(members.sums(weights))[groups]
    means = members.sums(weights * sizes[:, 0])

    # An average of noise alone has a shape too, of the power that its trials leave.
    ratios = relative(np.maximum(energies.sum(axis=1) - noise_left @ usual, 0), usual.sum())
    strengths = ratios**2 / (ratios**2 + settings.STRONG_RESPONSE**2)
    strengths *= energies @ adaptive_share * per_energy

    levels = values[..., 0] - corrections[groups, :, 0]
    spread = members.sums(shares * sizes**2)
    shapes[..., 0] = members.sums(shares * sizes * levels) * reciprocal(spread)
    return Amplitude(
        shapes=shapes,
        gauges=directions[..., 0] * per_energy[:, None, None],
        strengths=strengths,
        changes=strengths * means,
        influences=(sizes[:, 0] - means[groups]) * leverage(weights),
    )
