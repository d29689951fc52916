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
    values: Array,
    corrections: Array,
    responses: Array,
    shares: Array,
    adaptive_share: Array,
) -> Amplitude:
    """The responses are the corrections away from the centres, about which the values lie.

    ``shares`` are those of each member and channel in its group's response.
    """
    groups, is_live = members.groups, gated.is_live
    shapes = responses * gated.teaches.any(axis=0)[:, None]
    shapes[..., 0] = 0
    energies = np.einsum("gck,gck->gc", shapes, shapes)
    per_energy = reciprocal(energies.sum(axis=1))

    # The residuals about the response are never formed: their products follow from the values'.
    moves = corrections.copy()
    moves[..., 0] = 0
    on_shapes, on_moves = members.products(values, np.stack([shapes, moves], axis=3))
    products = is_live * (on_shapes - np.einsum("gck,gck->gc", moves, shapes)[groups])
    power = np.einsum("mck,mck->mc", values[..., 1:], values[..., 1:]) - 2 * on_moves
    power += np.einsum("gck,gck->gc", moves, moves)[groups]
    levels = values[..., 0] - corrections[groups, :, 0]
    live_energies = is_live * energies[groups]
    sizes = products.sum(axis=1) * reciprocal(live_energies.sum(axis=1))
    rest = np.abs(power - sizes[:, None] * (2 * products - sizes[:, None] * live_energies))
    # The shape holds noise, which a large trial would otherwise be blamed for.
    noise_left, amplitudes = members.sums(np.square(shares)), 1 + sizes[:, None]
    expected = 1 + amplitudes * (amplitudes * noise_left[groups] - 2 * shares)
    rest /= expected.clip(settings.LEAST_FREEDOM, 1 / settings.LEAST_FREEDOM)
    usual = typical(rest, gated.teaches)

    presence = live_energies * per_energy[groups, None]
    loudness = (relative(rest, usual) * presence).sum(axis=1)
    weights = presence.sum(axis=1) / (1 + loudness) / (1 + (loudness / settings.LOUD_REST) ** 3)
    weights /= 1 + np.minimum(np.square(sizes / settings.LARGEST_SIZE), settings.LARGEST_POWER) ** 3
    weights *= reciprocal(members.sums(weights))[groups]
    means = members.sums(weights * sizes)

    # An average of noise alone has a shape too, of the power that its trials leave.
    ratios = relative(np.maximum(energies.sum(axis=1) - noise_left @ usual, 0), usual.sum())
    strengths = ratios**2 / (ratios**2 + settings.STRONG_RESPONSE**2)
    strengths *= energies @ adaptive_share * per_energy

    gauges = shapes * per_energy[:, None, None]
    weighted_sizes = shares * sizes[:, None]
    shapes[..., 0] = members.sums(weighted_sizes * levels) * reciprocal(
        members.sums(weighted_sizes * sizes[:, None])
    )
    influences = (sizes - means[groups]) * leverage(weights)
    return Amplitude(shapes, gauges, strengths, strengths * means, influences)
