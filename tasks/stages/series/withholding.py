"""Whether a wave shows each of its figures, as codes of which the largest decides for several waves together."""

import numpy as np

from ..estimates.inputs import EstimatedWave
from ..publication.shown import withheld

SHOWN, UNRELIABLE, CONFIDENTIAL = 0, 1, 2
STATUS = (None, "unreliable", "confidential")


def wave_status(wave: EstimatedWave) -> np.ndarray:
    hidden = withheld(wave.snapshot)
    return np.array([STATUS.index(hidden.get(key)) for key in wave.estimates.keys])
