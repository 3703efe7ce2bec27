"""Margins in percent, from `targets` or a file, as totals. Each is scaled to 100, which it may miss by rounding."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.weighting import COUNT, WeightingSettings, rounded_whole
from surveywave.errors import SettingsError
from surveywave.notes import Note
from surveywave.terms import Term

from .margin_totals import Totals

FAR = 5  # no error of sampling or coverage puts the weights' sum this far above the population


@dataclass(frozen=True, kw_only=True)
class Scaled:
    totals: Totals
    notes: list[Note]
    of_sample: bool = False  # no population was given, so they add up to the sum of the weights


def target_shares(weighting: WeightingSettings) -> Totals:
    """`targets` in the form of a file's totals."""
    found = {COUNT: pd.DataFrame({"total": [100.0]})}
    for margin, shares in weighting.targets.items():
        parts = [[part.strip() for part in text.split(":")] if ":" in margin else [text] for text in shares]
        found[margin] = pd.DataFrame(parts, dtype="str").assign(total=list(map(float, shares.values())))
    return found


def as_totals(
    known: Totals, margins: Sequence[Term], weighting: WeightingSettings, weights: np.ndarray, unsampled: bool
) -> Scaled:
    """A file's totals are percentages if they all add up to 100, or to 1, and the population cannot be that small.

    `weights` are the respondents' before calibration, and `unsampled` says that they are all there is.
    """
    respondents, estimate = len(weights), float(weights.sum())
    sums = {margin.text: float(known[margin.text]["total"].sum()) for margin in margins}
    wholes = {rounded_whole(known[margin.text]["total"].tolist()) for margin in margins}
    if weighting.totals:
        shares = None not in wholes and not weighting.per_unit and not any(margin.number for margin in margins)
        largest = max(sums.values())
        if not (shares and (weighting.population or unsampled or respondents > largest or estimate > FAR * largest)):
            if weighting.population:
                what = f"it scales percentages, but the margins in {weighting.totals} do not each add up to 100"
                raise SettingsError("survey.toml, weighting.population", what, "remove it, or correct the file")
            return Scaled(totals=known, notes=[])
    size = weighting.population or estimate
    if size < respondents * (1 - 1e-9):
        what = f"it is below the {respondents:,} respondents"
        raise SettingsError("survey.toml, weighting.population", what, "give the number itself, and not thousands")
    notes = [Note("totals_in_percent", "The file's totals are taken as percentages.", "info")] * bool(weighting.totals)
    if off := [f"{name} ({total:g})" for name, total in sums.items() if min(abs(total - 1), abs(total - 100)) > 1e-9]:
        notes.append(Note("targets_rescaled", f"These margins were scaled to add up: {', '.join(off)}.", "info"))
    totals = {name: known[name].assign(total=known[name]["total"] * (size / total)) for name, total in sums.items()}
    return Scaled(totals=totals, notes=notes, of_sample=weighting.population is None)
