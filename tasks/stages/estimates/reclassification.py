"""Units that the frame has moved to another class since an earlier wave, and how far that moves each figure.

The wave is estimated once more with the earlier frame's classes as its domains. Weights and imputed values stay as
they are, so the two results differ by the reclassification alone. A unit that is new to the frame keeps its class.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.estimation.figures.estimates import Estimates, key_frame
from surveywave.estimation.series.combination import ROUNDING
from surveywave.figure_key import KEY, Key
from surveywave.notes import Note
from surveywave.statistic_table import STATISTICS
from surveywave.terms import columns_of
from surveywave.wording import counted

from ...engine.snapshot import Snapshot
from ...files.categories import match_categories
from ...warehouse.sql import quote
from .inputs import EstimatedWave

FORMER = "\0"  # before a column's name, which then can be no user's


@dataclass(frozen=True, kw_only=True)
class Reclassification:
    """Since one earlier wave."""

    units: Mapping[str, int]  # of the frame, by column
    former: Estimates | None  # the wave's figures under the earlier classes; None if no sampled unit has moved


def flag_reclassified(
    now: EstimatedWave, bases: Sequence[Snapshot], changes: pd.DataFrame
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame], list[Note]]:
    """The changes with the flag `reclassified`, the table of each figure's shift since each base, and the notes."""
    flagged, shifts, notes = np.zeros(len(changes), dtype=bool), [], []
    for base in bases:
        if (found := reclassification(base, now)) is None:
            continue
        moved = 0
        if found.former is not None and (shift := _shifts(now.estimates, found.former)):
            shifts.append(key_frame(list(shift)).assign(base_wave=base.wave, shift=list(shift.values())))
            size = changes.merge(shifts[-1], on=["base_wave", *KEY], how="left", validate="1:1")["shift"].abs()
            large = changes["change"].notna().to_numpy() & (size.to_numpy() > changes["se"].fillna(0).to_numpy())
            flagged, moved = flagged | large, int(large.sum())
        notes.append(_note(base.wave, found.units, moved))
    if flagged.any():
        words = (changes["flag"].fillna("") + " reclassified").str.strip()
        changes = changes.assign(flag=changes["flag"].mask(flagged, words))
    return changes, {"reclassification": pd.concat(shifts, ignore_index=True)} if shifts else {}, notes


def class_columns(wave: EstimatedWave) -> list[str]:
    """The columns other than answers by which the figures are cut or restricted."""
    named = {name for figure in wave.inputs.figures for name in (*columns_of(figure.by), *figure.where)}
    return sorted(named - {variable.name for variable in wave.inputs.variables})


def same_units(*waves: Snapshot) -> bool:
    """Whether an id stands for one unit in all of these waves."""
    return all(wave.facts(SampleFacts)["design"] != "respondents" for wave in waves)


def reclassification(base: Snapshot, now: EstimatedWave) -> Reclassification | None:
    """None if no unit has changed class."""
    snapshot, data, chain, names = now.snapshot, now.inputs.data, now.estimates.chain, class_columns(now)
    if not (names and same_units(base, snapshot) and base.has("frame") and snapshot.has("frame")):
        return None
    old, new = base.stored("frame"), snapshot.stored("frame")
    units, classes = {}, {}
    for name in (name for name in names if name in old.columns and name in snapshot.columns("frame")):
        if all(old.columns[column] == new.columns[column] for column in ("id", name)):
            continue
        moved = snapshot.warehouse.query(
            f"SELECT id, o.{quote(name)}::VARCHAR AS former, n.{quote(name)}::VARCHAR AS present "
            f"FROM ({old.select(['id', name])}) o JOIN ({new.select(['id', name])}) n USING (id) "
            f"WHERE o.{quote(name)}::VARCHAR IS DISTINCT FROM n.{quote(name)}::VARCHAR"
        ).to_pandas()
        moved = _without_respellings(moved, _classes(snapshot, name))
        place = pd.Index(moved["id"]).get_indexer(chain.design.keys[chain.unit])
        if len(moved):
            units[name] = len(moved)
        if (place >= 0).any():
            former = pd.Series(moved["former"].array.take(place, allow_fill=True), index=data.index)
            classes[name] = data[name].astype("str").mask(place >= 0, former)
    if not units:
        return None
    return Reclassification(units=units, former=_under_former_classes(now, classes) if classes else None)


def _classes(snapshot: Snapshot, name: str) -> list[str]:
    sql = f"SELECT DISTINCT {quote(name)}::VARCHAR AS label FROM frame WHERE {quote(name)} IS NOT NULL"
    return snapshot.query(sql, ["frame"])["label"].tolist()


def _without_respellings(moved: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """A class that the new frame only spells otherwise, as 01 for 1, has moved no unit."""
    spelt = match_categories(moved["former"].dropna().unique(), classes)
    former = moved["former"].map(spelt).astype("str").fillna(moved["former"])
    return moved.assign(former=former)[former != moved["present"]]


def _under_former_classes(wave: EstimatedWave, classes: Mapping[str, pd.Series]) -> Estimates:
    """The classes go in as new columns, since imputation must go on reading the present ones."""

    def former(term: str) -> str:
        return ":".join(FORMER + name if name in classes else name for name in columns_of([term]))

    figures = [
        figure
        if figure.description.two_waves  # its margins are stored under the present classes
        else replace(
            figure,
            name=figure.title,
            by=[former(by) for by in figure.by],
            where={FORMER + name if name in classes else name: listed for name, listed in figure.where.items()},
        )
        for figure in wave.inputs.figures
    ]
    data = wave.inputs.data.assign(**{FORMER + name: values for name, values in classes.items()})
    inputs = replace(wave.inputs, data=data, figures=figures, domains={}, frame=None)
    found = inputs.estimate(wave.estimates.chain, wave.snapshot.seed, replicates=0)
    # The keys are a cached property, so these take the place of the ones that name the former columns.
    usual = {former(by): by for figure in wave.inputs.figures for by in figure.by}
    vars(found)["keys"] = [key._replace(by=usual.get(key.by or "", key.by)) for key in found.keys]
    return found


def _shifts(now: Estimates, former: Estimates) -> dict[Key, float]:
    """Each figure less the same under the former classes. The total of a domain that had no units then was 0."""
    then, shifts = dict(zip(former.keys, former.estimate, strict=True)), {}
    for key, value in zip(now.keys, now.estimate, strict=True):
        before = then.get(key, np.nan)
        shift = value - (np.nan_to_num(before) if STATISTICS[key.statistic].adds_up else before)
        if abs(shift) > ROUNDING * abs(value):
            shifts[key] = float(shift)
    return shifts


def _note(base: str, units: Mapping[str, int], moved: int) -> Note:
    counts = " and ".join(f"{counted(count, 'unit')} to another {name}" for name, count in units.items())
    text = f"Since {base} the frame has moved {counts}."
    if moved:
        text += (
            f" That moves {counted(moved, 'change')} by more than the standard error, which the flag reclassified "
            "marks. `links` in [series] chains the indices over such a break."
        )
    return Note("RECLASSIFIED", text, "info")
