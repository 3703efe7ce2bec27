"""From the order sample of units or clusters to the units that go to the field: the second stage, and panels."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from surveywave.data_contracts.settings.sample import SampleSettings
from surveywave.data_contracts.waves import Period
from surveywave.errors import SettingsError
from surveywave.estimation.sampling.order_sampling import centring, smallest
from surveywave.estimation.sampling.panels import Pattern
from surveywave.notes import Note
from surveywave.wording import counted, shortened

from ...engine.snapshot import Inputs, Snapshot
from .design import scheme_of
from .panels import rotate
from .tables import sample_table, with_columns
from .units import SamplingUnits, numbered, numbers, text


@dataclass(frozen=True, kw_only=True)
class Selection:
    """With two stages, the `probability` in `population` is the cluster's.

    It then also has `within`, a unit's probability given its cluster, and `subsampled`, whether it is in the sample
    if its cluster is. Those are known for every cluster, so that a reserve can add any.
    """

    population: pa.Table
    drawn: np.ndarray  # positions among the sampling units
    tables: dict[str, pa.Table] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)


def select(
    inputs: Inputs,
    population: pa.Table,
    units: SamplingUnits,
    planned: np.ndarray,
    drawn: np.ndarray,
    prn: np.ndarray | None,
    within: np.ndarray | None,
) -> Selection:
    """Given the sampling units' probabilities, draw and random numbers, and the frame rows' numbers for stage two."""
    sample, previous = inputs.settings.sample, inputs.earlier.get("previous")
    first = Selection(population=population, drawn=drawn)
    if within is not None:
        return _within_clusters(first, units, sample, within, inputs.period, previous)
    if sample.panels and prn is not None:
        return _in_panels(population, units, sample, planned, prn, inputs.period, previous)
    return first


def _within_clusters(
    first: Selection,
    units: SamplingUnits,
    sample: SampleSettings,
    prn: np.ndarray,
    period: Period,
    previous: Snapshot | None,
) -> Selection:
    """`per_cluster` units of each cluster, or all that it has, by `prn`: a number for each row of the frame."""
    assert sample.per_cluster is not None
    owner, n = units.owner, np.full(len(units.size), sample.per_cluster)
    if sample.panels:
        ids = text(first.population["id"])
        found = rotate(ids, owner, units.keys, n, prn, sample, period, previous)
        population = with_columns(
            first.population,
            within=found.probability,
            subsampled=found.chosen,
            panel=found.panel,
            cluster_size=units.size[owner],
        )
        return Selection(population=population, drawn=first.drawn, tables=found.tables, notes=found.notes)
    chosen = np.zeros(len(owner), dtype=bool)
    chosen[smallest(prn, owner, n)] = True
    within = np.minimum(n / np.bincount(owner), 1)[owner]
    return Selection(population=with_columns(first.population, within=within, subsampled=chosen), drawn=first.drawn)


def _in_panels(
    population: pa.Table,
    units: SamplingUnits,
    sample: SampleSettings,
    planned: np.ndarray,
    prn: np.ndarray,
    period: Period,
    previous: Snapshot | None,
) -> Selection:
    """Panels of the sampling units, in place of an order sample with the `planned` probabilities. Take-alls stay."""
    pattern, rotating = Pattern(sample.panels), np.flatnonzero(planned < 1)
    if not len(rotating):
        raise SettingsError("[sample] panels", "every unit is certain, so none can rotate", "lower n, or remove panels")
    stratum, strata = units.stratum[rotating], len(units.names)
    n = np.rint(np.bincount(stratum, planned[rotating], strata)).astype(np.int64)
    there, needed = np.bincount(stratum, minlength=strata), pattern.room(n)
    if (short := np.flatnonzero(there < needed)).size:
        listed = shortened([f"{units.names[h]} has {there[h]:,} and needs {needed[h]:,}" for h in short], "; ")
        what = f"there is no room for the panels, with those that rest: stratum {listed}"
        raise SettingsError("[sample] panels", what, 'lower n, merge strata, or write "all" to take a whole stratum')
    names = pa.array(units.names, pa.string())
    found = rotate(units.keys.take(rotating), stratum, names, n, prn[rotating], sample, period, previous)
    chosen, probability, place = planned >= 1, planned.copy(), np.full(len(planned), -1)
    chosen[rotating], probability[rotating], place[rotating] = found.chosen, found.probability, np.arange(len(rotating))
    place = place[units.owner]
    population = with_columns(
        population, probability=probability[units.owner], panel=found.panel.take(pa.array(place, mask=place < 0))
    )
    return Selection(population=population, drawn=np.flatnonzero(chosen), tables=found.tables, notes=found.notes)


def rows_of(population: pa.Table, drawn: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """The frame's rows that are in the sample, given the sampling units that are `drawn` and each row's own."""
    chosen = np.zeros(len(owner), dtype=bool)
    chosen[drawn] = True
    subsampled = population["subsampled"].to_numpy() if "subsampled" in population.column_names else True
    return np.flatnonzero(chosen[owner] & subsampled)


def sample_of(population: pa.Table, rows: np.ndarray, design: str) -> pa.Table:
    drawn = population.take(rows)
    first, names = numbers(drawn["probability"]), drawn.column_names
    within = numbers(drawn["within"]) if "within" in names else 1.0
    table = sample_table(
        ids=drawn["id"],
        stratum=drawn["stratum"],
        size=numbers(drawn["size"]),
        probability=first * within,
        centring=centring(first, scheme_of(design)),
        **{name: drawn[name] for name in ("prn", "cluster") if name in names},
    )
    if "within" in names:
        table = with_columns(table, cluster_probability=first, fpc_1=1 - first, fpc_2=1 - within)
    return with_columns(table, panel=drawn["panel"]) if "panel" in names else table


def cluster_notes(drawn: pa.Table, sample: SampleSettings) -> list[Note]:
    """Of the clusters in which the second stage does not give the usual weight."""
    first = np.unique(numbered(drawn["cluster"])[0], return_index=True)[1]
    certain, whole = (int((numbers(drawn[name])[first] == 0).sum()) for name in ("fpc_1", "fpc_2"))
    notes = []
    if certain and sample.design != "census":
        said = f"Taken with certainty: {counted(certain, 'cluster')}. Each counts as a stratum in the standard errors."
        notes.append(Note("CLUSTERS_CERTAIN", said, "info"))
    if whole:
        reason = "to hold their panels" if sample.panels else "to leave any unit out"
        said = f"Too small {reason}, and so taken whole: {counted(whole, 'cluster')}."
        notes.append(Note("CLUSTERS_WHOLE", said, "info"))
    return notes
