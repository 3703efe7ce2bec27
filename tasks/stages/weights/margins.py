"""The calibration variables z of a wave's rows, and the totals that their weighted sums must reach."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from surveywave import wording
from surveywave.data_contracts.settings.weighting import asked_of_some
from surveywave.errors import DataError
from surveywave.estimation.arrays.classes import MISSING
from surveywave.estimation.weighting.calibration import Method
from surveywave.notes import Note
from surveywave.terms import Term, columns_of

from ...engine.snapshot import Inputs
from ...files.categories import match_categories
from ...files.crossing import joined_series
from .margin_totals import file_totals, fill_values, frame_totals, undefined
from .margin_values import MarginValues, frame_values, returned_values
from .percentages import as_totals, target_shares

Merges = Mapping[str, Mapping[str, Sequence[str]]]


@dataclass(frozen=True, kw_only=True)
class MarginData:
    z: sparse.csr_array  # rows of `responses` × totals; a stored 0 marks the category of a unit whose number is 0
    totals: np.ndarray  # of the whole population, take-alls included
    labels: list[tuple[str, str | None]]  # each total's margin and category
    method: Method
    bounds: tuple[float, float] | None
    of_units: bool  # no total counts members
    edits: pd.DataFrame  # the values imputed for calibration: id, [member], variable, returned, used, method
    notes: list[Note]
    trim: tuple[float, float] | None = None
    of_sample: bool = False  # the totals are percentages of the weights' own sum

    def expansion(self, weights: np.ndarray) -> float:
        """The factor by which these weights fall short of the first margin."""
        first = np.array([margin == self.labels[0][0] for margin, _ in self.labels])
        reached = np.abs(weights @ self.z)[first].sum()
        return float(np.abs(self.totals[first]).sum() / reached) if reached else 1.0


def margins(
    inputs: Inputs, weighted: np.ndarray, fixed: np.ndarray | None = None, weights: np.ndarray | None = None
) -> MarginData | None:
    """The margins that [weighting] asks for, or None if it asks for none.

    `weighted` marks the rows of `responses` that carry a weight, and `fixed` the take-alls among them that keep
    weight 1. z is 0 in all other rows. It is also 0 for those whom the totals do not count: ineligible units when
    the totals come from a file, and units that have left a corrected frame when they come from the frame.
    A margin that counts units gives each member its share of the unit's value. Percentages with no population are
    of the sum of `weights`, or else of the design weights.
    """
    weighting = inputs.settings.weighting
    if not (terms := weighting.margins()):
        return None
    columns = columns_of(weighting.categories, weighting.numbers)
    of_sample = False
    if not weighting.outside:
        fill = fill_values(inputs, weighting.fill)
        known, notes = frame_totals(inputs, terms, fill)
        data = frame_values(inputs, columns, weighted)
        data = replace(data, values=data.values.fillna(fill))
    else:
        known, notes = file_totals(inputs, terms) if weighting.totals else (target_shares(weighting), [])
        data = returned_values(inputs, columns, weighted, np.zeros_like(weighted) if fixed is None else fixed)
        if not any(asked_of_some(name, inputs.settings) for name in columns) or weighting.population:
            if weights is None:
                design = inputs.table("sample", ["id", "design_weight"]).set_index("id")["design_weight"]
                weights = design.reindex(data.values["id"]).to_numpy()
            scaled = as_totals(known, terms, weighting, weights[data.counted], inputs.derived.get("respondents", False))
            known, notes, of_sample = scaled.totals, notes + scaled.notes, scaled.of_sample
    unit = pd.factorize(data.values["id"])[0]
    members = np.bincount(unit, data.counted)[unit]

    blocks, totals = [], []
    labels: list[tuple[str, str | None]] = []
    for term in terms:
        rows, cells, sums = _cells(term, data, known[term.text], weighting.merge, inputs)
        values = _numbers(term, data, rows)
        if not weighting.outside or term.text in weighting.per_unit:
            values = values / members[rows]
        blocks.append((values, rows, cells + len(labels)))
        totals.append(sums.to_numpy())
        labels += [(term.text, category if term.categories else None) for category in sums.index]
    values, rows, cells = map(np.concatenate, zip(*blocks, strict=True))
    for name, groups in weighting.merge.items():
        merged = "; ".join(f"{', '.join(sources)} into {target}" for target, sources in groups.items())
        notes.append(
            Note("calibration_merge", f"Calibration merges categories of {name}, as declared: {merged}.", "info")
        )
    return MarginData(
        z=sparse.csr_array((values, (rows, cells)), shape=(len(unit), len(labels))),
        totals=np.concatenate(totals),
        labels=labels,
        method=weighting.method or "linear",
        bounds=weighting.bounds,
        of_units=not weighting.outside or all(term.text in weighting.per_unit for term in terms),
        edits=data.edits,
        notes=[*notes, *data.notes],
        trim=weighting.trim,
        of_sample=of_sample,
    )


def _cells(
    term: Term, data: MarginValues, known: pd.DataFrame, merges: Merges, inputs: Inputs
) -> tuple[np.ndarray, np.ndarray, pd.Series]:
    """The rows that count in the margin, the position of each one's cell, and the totals by cell after merging."""
    counted, weighting = data.counted, inputs.settings.weighting
    if weighting.outside:
        # What is still missing is a question that did not apply.
        counted = counted & data.values[list(term.categories)].notna().all(axis=1).to_numpy()
    rows = np.flatnonzero(counted)
    if not term.categories:
        return rows, np.zeros(len(rows), dtype=int), pd.Series([known["total"].sum()])

    ours, theirs = [], []
    for place, name in enumerate(term.categories):
        found, listed = data.values[name].iloc[rows].astype("str").fillna(MISSING), known[place]
        if weighting.outside:
            listed = _replaced(listed, match_categories(listed.unique(), found.unique()))
        merging = _merging(merges.get(name, {}), [*found.unique(), *listed.unique()])
        ours.append(_replaced(found, merging))
        theirs.append(_replaced(listed, merging))
    both = joined_series([pd.concat(sides) for sides in zip(ours, theirs, strict=True)])
    found, listed = both.iloc[: len(rows)], both.iloc[len(rows) :]
    if len(term.categories) > 1:
        merging = _merging(merges.get(":".join(term.categories), {}), [*found.unique(), *listed.unique()])
        found, listed = _replaced(found, merging), _replaced(listed, merging)

    totals = known["total"].groupby(listed).sum()
    cells = totals.index.get_indexer(found)
    if (cells < 0).any():
        unknown = sorted(set(found[cells < 0]))
        source = inputs.files["totals"][0].name if weighting.totals else "[weighting] targets"
        raise DataError(
            f"{source}, margin {term.text}",
            f"there is no total for {wording.counted(len(unknown), 'category', 'categories')} with "
            f"{wording.counted((cells < 0).sum(), 'respondent')}; "
            f"the {'file has' if weighting.totals else 'targets have'} {', '.join(totals.index[:12])}",
            "add the missing rows, correct the returns, or merge the categories with `merge` in [weighting]",
            examples=unknown,
            rows=pd.DataFrame({"id": data.values["id"].iloc[rows], "category": found})[cells < 0],
        )
    return rows, cells, totals


def _merging(groups: Mapping[str, Sequence[str]], present: list[str]) -> dict[str, str]:
    """What each merged category becomes, in the data's spelling."""
    spelling = match_categories([*groups, *(source for sources in groups.values() for source in sources)], present)
    return {
        spelling.get(source, source): spelling.get(target, target)
        for target, sources in groups.items()
        for source in sources
    }


def _replaced(values: pd.Series, changes: Mapping[str, str]) -> pd.Series:
    changes = {old: new for old, new in changes.items() if old != new}
    return values.map(changes).fillna(values).astype("str") if changes else values


def _numbers(term: Term, data: MarginValues, rows: np.ndarray) -> np.ndarray:
    if term.number is None:
        return np.ones(len(rows))
    given = data.values[term.number].to_numpy(dtype=float)[rows]
    with np.errstate(divide="ignore", invalid="ignore"):
        values = {"log": np.log, "sqrt": np.sqrt}[term.transform](given) if term.transform else given
    if count := int((~np.isfinite(values) & ~np.isnan(given)).sum()):
        raise undefined(term, count, "respondents")
    return np.nan_to_num(values)
