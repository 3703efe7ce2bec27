"""A sample that was drawn elsewhere."""

from typing import Any

import numpy as np
import pyarrow as pa

from surveywave.data_contracts.settings.sample import SampleSettings
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.terms import columns_of

from ...engine.snapshot import Inputs
from ...engine.stage import Result
from ...files.categories import unify_categories
from ...files.crossing import joined
from ...files.reader import read_table
from .tables import frame_rows, positions, sample_counts, sample_table, size_summary, with_columns
from .units import Breaches, clusters_of, numbered, numbers, sizes_of, strata_of, text, varies

# A weight of 1 that was stored in single precision may be this far from it.
ROUNDING = 1e-6
TOO_MANY_TIMES = 5  # the frame's units; a misplaced decimal mark gives at least 10


def read_given(inputs: Inputs, frame_file: str) -> Result:
    """The tables `sample`, `strata` and `sample_frame`."""
    sample = inputs.settings.sample
    frame = inputs.arrow("frame", ["id"])
    if inputs.derived["has_frame"]:
        file = inputs.files["sample"][0].name
        table, notes = _read(inputs, file)
        rows = positions(table["id"], frame["id"])
    else:
        file, table, notes, rows = frame_file, frame, [], np.arange(len(frame))
    breaches = Breaches(file, table["id"])
    breaches.add(str(sample.id), rows < 0, f"an id that is not in {frame_file}", "correct the ids, or add the units")
    breaches.stop_if_any()
    sample_frame = frame_rows(inputs, rows, frame)
    table = _with_design_columns(table, sample_frame, sample, file)

    stratum, names = strata_of(table, sample.strata, breaches)
    size, replaced, size_notes = sizes_of(table, sample, stratum, names, breaches)
    weight, probability = _weights(table, sample, breaches)
    labels, cluster, draws = pa.array(names, pa.string()), None, np.bincount(stratum)
    if sample.cluster:
        code, cluster = clusters_of(table, sample.clusters[0], breaches)
        cluster = cluster.take(code)
        if sample.strata:  # agencies number their clusters afresh in each stratum
            cluster = joined([labels.take(stratum), cluster])
        draws = np.bincount(stratum[np.unique(numbered(cluster)[0], return_index=True)[1]])
    stages: dict[str, Any] = {}
    if len(sample.stage_sizes) > 1:
        stages = _stages(table, sample, stratum, breaches)
        fpc = 1 - np.prod([1 - values for name, values in stages.items() if name.startswith("fpc")], axis=0)
    elif isinstance(sample.fpc, str):
        fpc = _from_stratum_sizes(numbers(table[sample.fpc]), stratum, draws, sample.fpc, breaches)
    else:
        fpc = 1 - probability if sample.fpc and not sample.cluster else np.ones(len(table))
    breaches.stop_if_any()

    notes += _scale_notes(weight, len(frame), file, frame_file)
    if not fpc.any():
        text = (
            "By its weights and `fpc` the sample is the whole population, so it has no sampling error. If it is an "
            "unweighted sample instead, set fpc = false in [sample]."
        )
        notes.append(Note("given_census", text, "info"))

    drawn = sample_table(
        ids=table["id"],
        stratum=labels.take(stratum),
        size=size,
        probability=probability,
        weight=weight,
        cluster=cluster,
        fpc=fpc,
        centring=stages.get("fpc_1", fpc),
    )
    drawn = with_columns(drawn, **stages)
    strata = {
        "stratum": labels,
        "units": np.rint(np.bincount(stratum, weight)).astype(np.int64),
        "size_total": np.bincount(stratum, weight * size),
        **sample_counts(drawn, labels),
        "planned": draws,
        "expected": draws.astype(float),
        **size_summary(stratum, size, len(names)),
    }
    return Result(
        tables={
            "sample": drawn.append_column("reserve", pa.array(np.zeros(len(drawn), dtype=np.int64))),
            "strata": pa.table(strata),
            "sample_frame": sample_frame,
        },
        notes=[*notes, *size_notes],
        facts=SampleFacts(allocation=None, sizes_replaced=replaced),
    )


def _scale_notes(weight: np.ndarray, units: int, file: str, frame_file: str) -> list[Note]:
    """Warn of weights that stand for far more units than the frame has, unless that only lists the sample."""
    if units <= len(weight) or (times := weight.sum() / units) < TOO_MANY_TIMES:
        return []
    text = (
        f"The weights in {file} add up to {weight.sum():,.0f}, which is {times:,.0f} times the {units:,} units in "
        f"{frame_file}. Check them for implied decimals or a misread decimal mark, and that the frame is whole."
    )
    return [Note("WEIGHTS_EXCEED_FRAME", text, "warning")]


def _groupings(sample: SampleSettings) -> list[str]:
    return [*columns_of(sample.strata), *sample.clusters]


def _read(inputs: Inputs, file: str) -> tuple[pa.Table, list[Note]]:
    """The sample's own file, sorted by a column `id`."""
    sample = inputs.settings.sample
    column = str(sample.id)
    loaded = read_table(
        inputs.files["sample"][0].path,
        sample,
        name=file,
        columns=[column],
        optional=[*sample.file_numbers(), *_groupings(sample)],
        numbers=sample.file_numbers(),
        ids=[column],
    )
    ids = text(loaded.table[column])
    if not len(ids):
        raise DataError(file, "the file has no rows", "deliver the sample, with one row for each unit")
    if ids.null_count:
        lines = np.asarray(loaded.lines)[ids.is_null().to_numpy(False)]
        what = f"{len(lines):,} rows have no id"
        raise DataError(f"{file}, column {column}", what, "give every row an id", (f"line {line}" for line in lines))
    code, breaches = numbered(ids)[0], Breaches(file, ids)
    breaches.add(column, np.bincount(code)[code] > 1, "a repeated id", "keep one row for each sampled unit")
    breaches.stop_if_any()
    others = {name: loaded.table[name] for name in loaded.table.column_names if name != column}
    return pa.table({**others, "id": ids}).take(np.argsort(code)), list(loaded.notes)


def _with_design_columns(table: pa.Table, sample_frame: pa.Table, sample: SampleSettings, file: str) -> pa.Table:
    """The design's columns, from the sample's file where it has them and else from the frame."""
    in_frame = {name.casefold(): name for name in sample_frame.column_names} | {str(sample.id).casefold(): "id"}
    columns = {"id": table["id"]}
    for name in [*sample.file_numbers(), *_groupings(sample), *filter(None, [sample.size])]:
        own = name in table.column_names
        source = name if own or name in sample_frame.column_names else in_frame.get(name.casefold())
        values = None if source is None else (table if own else sample_frame)[source]
        if values is None or (name in sample.file_numbers() and not pa.types.is_floating(values.type)):
            raise DataError(f"{file}, column {name}", "there is no such column", "add it, or correct [sample]")
        is_stratum = name in columns_of(sample.strata) and not pa.types.is_floating(values.type)
        columns[name] = unify_categories(text(values)) if is_stratum else values
    return pa.table(columns)


def _weights(table: pa.Table, sample: SampleSettings, breaches: Breaches) -> tuple[np.ndarray, np.ndarray]:
    column = str(sample.weight or sample.probability)
    values = numbers(table[column])
    values = np.where(np.abs(values - 1) < ROUNDING, 1.0, values)
    if sample.weight:
        bad = ~(np.isfinite(values) & (values >= 1))
        fix = "give each unit the inverse of its inclusion probability; weights scaled to a mean of 1 will not do"
        breaches.add(column, bad, "a weight that is missing or below 1", fix)
    else:
        bad = ~((values > 0) & (values <= 1))
        fix = "give each unit its inclusion probability; if the column holds weights, name it in `weight`"
        breaches.add(column, bad, "a probability that is missing or outside (0, 1]", fix)
    values = np.where(bad, 1.0, values)
    return (values, 1 / values) if sample.weight else (1 / values, values)


def _stages(table: pa.Table, sample: SampleSettings, stratum: np.ndarray, breaches: Breaches) -> dict[str, Any]:
    """Each stage's correction, and its clusters after the first. As in R, a column of at most 1 holds probabilities."""
    columns: dict[str, Any] = {}
    above = stratum
    for stage, name in enumerate(sample.stage_sizes, 1):
        own = np.arange(len(table))
        if stage <= len(sample.clusters):
            code, labels = clusters_of(table, sample.clusters[stage - 1], breaches)
            own = np.unique(above * len(labels) + code, return_inverse=True)[1]
            columns |= {f"cluster_{stage}": labels.take(code)} if stage > 1 else {}
        values, draws = numbers(table[name]), np.bincount(above[np.unique(own, return_index=True)[1]])
        if (values > 1).any():
            within = "stratum" if stage == 1 else sample.clusters[stage - 2]
            fix = f"give every row the number that stage {stage} drew from in its {within}"
            short = ~(np.isfinite(values) & (values >= draws[above]))
            breaches.add(name, short, "a size that is missing or below the number sampled", fix)
            breaches.add(name, varies(values, above) & ~short, f"a size that differs within its {within}", fix)
            values = draws[above] / np.where(short, np.inf, values)
        else:
            fix = f"give every row the probability with which stage {stage} drew it, or the number that it drew from"
            breaches.add(name, ~(values > 0), "a probability that is missing or not above 0", fix)
            breaches.add(name, varies(values, own), "a probability that differs within what was drawn", fix)
        columns[f"fpc_{stage}"], above = 1 - values, own
    return columns


def _from_stratum_sizes(
    sizes: np.ndarray, stratum: np.ndarray, draws: np.ndarray, column: str, breaches: Breaches
) -> np.ndarray:
    fix = "give every row the number of units, or of clusters, in its stratum's population; not a sampling fraction"
    short = ~(np.isfinite(sizes) & (sizes >= draws[stratum]))
    breaches.add(column, short, "a stratum size that is missing or below the number sampled", fix)
    breaches.add(column, varies(sizes, stratum) & ~short, "a stratum size that differs within the stratum", fix)
    return 1 - draws[stratum] / np.where(short, np.inf, sizes)
