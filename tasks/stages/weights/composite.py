"""Composite weights in a wave: its answers, what last wave handed over, and what it hands to the next.

`composite_answers` has each weighted row's key and categories, `composite_shares` the variable, category and share,
and `composite_scores` the shares' errors.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from surveywave.estimation.editing.items import NOT_ASKED
from surveywave.estimation.weighting.calibration_step import Margins
from surveywave.estimation.weighting.chain import Chain
from surveywave.estimation.weighting.composite import Composite, Handover, composite_margins
from surveywave.notes import Note

from ...engine.snapshot import Inputs, Snapshot
from ..responses.values import row_keys
from .margin_values import returned_values
from .margins import MarginData
from .scores import scores_from, scores_table


@dataclass(frozen=True, kw_only=True)
class Compositing:
    keys: np.ndarray
    answers: dict[str, np.ndarray]
    found: Composite
    known: MarginData  # with the composite's imputed values and notes too

    @classmethod
    def of(cls, inputs: Inputs, chain: Chain, margins: Margins, known: MarginData) -> Self:
        """For a chain that is not yet calibrated. Gaps are imputed here, and the figures keep those values."""
        settings, key = inputs.settings.weighting.composite, inputs.settings.responses.key_columns
        assert settings is not None
        data = returned_values(inputs, settings.variables, chain.weights != 0, chain.fixed)
        keys = row_keys(data.values[key]).to_numpy(object)
        answers = {
            name: data.values[name].astype("str").fillna(NOT_ASKED).to_numpy(object) for name in settings.variables
        }
        previous = next(iter(inputs.windows.get("composite", ())), None)
        if previous is not None and previous.has("composite_shares"):
            found = composite_margins(chain, margins, keys, answers, _read(previous), settings.alpha)
        else:
            text = "No earlier wave has composite weights to build on, so these are the direct ones that start them."
            notes = [Note("composite_started", text, "info")]
            found = Composite(margins=margins, estimated=None, notes=notes)
        edits = pd.concat([known.edits, data.edits]).drop_duplicates([*key, "variable"])
        known = replace(
            known,
            edits=edits.sort_values([*key, "variable"], ignore_index=True),
            notes=list(dict.fromkeys([*known.notes, *data.notes, *found.notes])),
        )
        return cls(keys=keys, answers=answers, found=found, known=known)

    def tables(self, chain: Chain) -> dict[str, pd.DataFrame]:
        """For the next wave, from the calibrated chain. Columns are numbered, since users' names could clash."""
        handover = Handover.of(chain, self.keys, self.answers)
        answers = {f"answer_{number}": values for number, values in enumerate(handover.answers.values())}
        shares = pd.DataFrame(handover.labels, columns=["variable", "category"], dtype="str")
        return {
            "composite_answers": pd.DataFrame({"key": handover.keys, **answers}, dtype="str"),
            "composite_shares": shares.assign(share=handover.shares),
            "composite_scores": scores_table(handover.scores),
        }


def _read(wave: Snapshot) -> Handover:
    rows, shares = wave.table("composite_answers"), wave.table("composite_shares")
    names = shares["variable"].unique()
    return Handover(
        keys=rows["key"].to_numpy(object),
        answers={name: rows[f"answer_{number}"].to_numpy(object) for number, name in enumerate(names)},
        labels=list(zip(shares["variable"], shares["category"], strict=True)),
        shares=shares["share"].to_numpy(),
        scores=scores_from(wave.table("composite_scores")),
    )
