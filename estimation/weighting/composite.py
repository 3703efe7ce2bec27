"""Regression composite weights (Fuller and Rao, 2001): calibration to last wave's estimates as well.

With y a category's indicator, θ the weighted share of the sample that is in both waves, and ȳ₋₁ last wave's share:

    in both waves:  z = (1 − α)·y₋₁ + α·(y + (y₋₁ − y)/θ)
    new:            z = (1 − α)·ȳ₋₁ + α·y

The weighted mean of z must be ȳ₋₁. So z − ȳ₋₁ is calibrated to 0, which needs no count of the population.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from surveywave.notes import Note

from .calibration_step import Margins
from .carried import EstimatedTotals, Scores
from .chain import Chain

LEAST_OVERLAP = 0.2
LEAST_MATCHED = 10  # rows of a category that are in both waves; a total for fewer would distort their weights


@dataclass(frozen=True, kw_only=True)
class Handover:
    """What a wave's composite weights leave for the next."""

    keys: np.ndarray  # of the eligible rows that have a weight
    answers: Mapping[str, np.ndarray]  # their categories, by variable
    labels: list[tuple[str, str]]  # each share's variable and category
    shares: np.ndarray
    scores: Scores

    @classmethod
    def of(cls, chain: Chain, keys: np.ndarray, answers: Mapping[str, np.ndarray]) -> Self:
        """`keys` and `answers` have an entry for each of the chain's rows."""
        live = chain.eligible & (chain.weights != 0)
        labels = [(name, label) for name, values in answers.items() for label in sorted(set(values[live]))]
        y, size = _indicators(answers, labels) * live[:, None], chain.weights @ live
        shares = chain.weights @ y / size
        return cls(
            keys=keys[live],
            answers={name: values[live] for name, values in answers.items()},
            labels=labels,
            shares=shares,
            scores=chain.pull_back((y - np.outer(live, shares)) / size).scores().pruned(),
        )


@dataclass(frozen=True, kw_only=True)
class Composite:
    margins: Margins  # the given ones, and then the composite's
    estimated: EstimatedTotals | None  # None where there is nothing to build on
    notes: list[Note]


def composite_margins(
    chain: Chain, margins: Margins, keys: np.ndarray, answers: Mapping[str, np.ndarray], last: Handover, alpha: float
) -> Composite:
    """The margins for a chain that is not yet calibrated, with a column for each category but the largest."""
    live = chain.eligible & (chain.weights != 0)
    place = pd.Index(last.keys, dtype=object).get_indexer(pd.Index(keys, dtype=object))
    both, weights = live & (place >= 0), chain.weights * live
    overlap = float(weights @ both / weights.sum())
    if overlap < LEAST_OVERLAP:
        text = (
            f"Only {overlap:.0%} of the sample was in the last wave too, so the composite starts afresh and the "
            "weights are the direct ones. Check that ids and members are numbered as they were then."
        )
        return Composite(margins=margins, estimated=None, notes=[Note("composite_restarted", text)])
    before = _indicators(last.answers, last.labels)[place] * both[:, None]
    chosen, notes = _chosen(last, before.sum(axis=0), {name: set(values[live]) for name, values in answers.items()})
    if not len(chosen):
        return Composite(margins=margins, estimated=None, notes=notes)
    labels, shares, before = [last.labels[at] for at in chosen], last.shares[chosen], before[:, chosen]
    y = _indicators(answers, labels)
    matched = (1 - alpha) * before + alpha * (y + (before - y) / overlap)
    z = (np.where(both[:, None], matched, (1 - alpha) * shares + alpha * y) - shares) * live[:, None]
    count = len(margins.totals)
    names = margins.labels or [(f"column {column + 1}", None) for column in range(count)]
    extended = replace(
        margins,
        z=sparse.hstack([sparse.csr_array(margins.z), sparse.csr_array(z)], format="csr"),
        totals=np.append(margins.totals, np.zeros(len(chosen))),
        labels=[*names, *((f"the composite of {name}", label) for name, label in labels)],
    )
    estimated = EstimatedTotals(
        columns=count + np.arange(len(chosen)),
        slopes=np.full(len(chosen), 1 - (1 - alpha) * (1 - overlap)),
        scores=Scores(last.scores.sources, last.scores.values[:, chosen]),
    )
    return Composite(margins=extended, estimated=estimated, notes=notes)


def _chosen(last: Handover, matched: np.ndarray, present: Mapping[str, set[str]]) -> tuple[np.ndarray, list[Note]]:
    """The positions of the shares to calibrate to. If all of a variable's would serve, the largest is left out."""
    chosen, notes = [], []
    for name, labels in present.items():
        own = [at for at, (variable, _) in enumerate(last.labels) if variable == name]
        usable = [at for at in own if matched[at] >= LEAST_MATCHED and last.labels[at][1] in labels]
        if not own or len(usable) < len(own):
            text = (
                f"{len(own) - len(usable)} categories of {name} are too rare for the composite, or are no longer given."
                if own
                else f"The composite of {name} starts in this wave."
            )
            notes.append(Note("composite_left_out", text, "info"))
        if usable and matched[usable].sum() == matched[own].sum():
            usable.remove(max(usable, key=last.shares.__getitem__))
        chosen += usable
    return np.array(chosen, dtype=np.int64), notes


def _indicators(answers: Mapping[str, np.ndarray], labels: list[tuple[str, str]]) -> np.ndarray:
    return np.column_stack([answers[name] == label for name, label in labels]).astype(float)
