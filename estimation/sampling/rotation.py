"""Rotation by permanent random numbers, and the chance that a unit is in two waves."""

from dataclasses import dataclass

import numpy as np

# 2 minus the golden ratio, in millionths: its multiples spread evenly, so a unit that leaves stays out for long.
STEP = 381_966
MILLION = 1_000_000


@dataclass(frozen=True, slots=True)
class Rotation:
    """Where one wave stands in the rotation.

    Units fall into `waves_in_sample` groups by a second random number. In wave t, counted from any fixed epoch,
    group t mod K subtracts a further 0.381966 from its numbers, modulo 1. They stay uniform, so every wave is
    an exact order sample. `start` is subtracted from all numbers.
    """

    wave: int = 0
    waves_in_sample: int | None = None
    start: float = 0.0

    def shift(self, group_number: np.ndarray) -> np.ndarray:
        """What this wave subtracts for units whose second random numbers, in [0, 1), are `group_number`."""
        if self.waves_in_sample is None:
            return np.full(len(group_number), self.start)
        group = (group_number * self.waves_in_sample).astype(np.int64)
        steps = (self.wave - group) // self.waves_in_sample
        return self.start + steps * STEP % MILLION / MILLION

    def numbers(self, prn: np.ndarray, group_number: np.ndarray | None = None) -> np.ndarray:
        """This wave's random numbers, in [0, 1). `group_number` is needed only with rotation."""
        if group_number is None and self.waves_in_sample is not None:
            raise ValueError("rotation needs each unit's second random number")
        shifted = (prn - (self.start if group_number is None else self.shift(group_number))) % 1.0
        return np.where(shifted < 1, shifted, 0.0)  # a tiny negative number modulo 1 rounds to 1


def offsets(earlier: Rotation, later: Rotation) -> tuple[np.ndarray, np.ndarray]:
    """The distances by which units' numbers move between two waves, and the share of units that moves by each."""
    edges = np.unique(np.concatenate([np.linspace(0, 1, (r.waves_in_sample or 1) + 1) for r in (earlier, later)]))
    middles = (edges[1:] + edges[:-1]) / 2
    moved = np.round((later.shift(middles) - earlier.shift(middles)) % 1.0, 12) % 1.0
    distance, which = np.unique(moved, return_inverse=True)
    return distance, np.bincount(which, np.diff(edges))


def two_wave_probability(earlier: Rotation, later: Rotation, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The probability π₁₂ of being in both waves, for units with the probabilities `first` and `second`.

    A unit whose number moves by δ is in both with probability |[0, λ₁) ∩ ([δ, δ + λ₂) mod 1)|, which is
    exact for Poisson sampling and close for order sampling. This is averaged over the rotation groups, so it
    holds for any lag, and also when `waves_in_sample` or `start` differs between the waves.
    """
    both = np.zeros(np.broadcast(first, second).shape)
    for distance, share in zip(*offsets(earlier, later), strict=True):
        before_wrap = np.clip(first - distance, 0, second)
        after_wrap = np.clip(second + (distance - 1), 0, first)
        both += share * (before_wrap + after_wrap)
    both = np.minimum(both, np.minimum(first, second))
    return np.where((first >= 1) | (second >= 1), first * second, both)
