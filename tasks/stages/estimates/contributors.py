"""Who contributes each row, and who waives protection, from the frame's columns that [disclosure] names."""

import numpy as np
import pandas as pd

from surveywave.errors import DataError
from surveywave.estimation.figures.confidentiality import Contributors
from surveywave.estimation.weighting.chain import Chain
from surveywave.wording import counted

from ...engine.snapshot import Inputs
from ..sample.owners import spelt_alike

YES, NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0")


def contributors_of(inputs: Inputs, chain: Chain) -> Contributors:
    """A unit with no owner is its own, and one with no answer does not consent."""
    rules = inputs.settings.disclosure
    if not rules.frame_columns():
        return Contributors.of(chain.unit)
    units = inputs.units(rules.frame_columns()).set_index("id", drop=False).reindex(chain.design.keys)
    owners = pd.factorize(spelt_alike(units[rules.contributor]))[0] if rules.contributor else None
    return Contributors.of(chain.unit, owners, _consents(units[rules.waiver], inputs.wave) if rules.waiver else None)


def _consents(answers: pd.Series, wave: str) -> np.ndarray:
    answers = spelt_alike(answers)
    if (odd := answers.notna() & ~answers.isin([*YES, *NO])).any():
        raise DataError(
            f"the frame of wave {wave}, column {answers.name}",
            f"it is the waiver, but {counted(odd.sum(), 'sampled unit has', 'sampled units have')} neither yes nor no",
            f"write {', '.join(YES)} for a unit that consents, and {', '.join(NO)} or nothing for the others",
            answers.index[odd],
        )
    return answers.isin(YES).to_numpy()
