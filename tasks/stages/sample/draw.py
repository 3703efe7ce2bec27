"""Drawing a sample from the frame, and extending it with a reserve."""

from typing import Any

import numpy as np
import pyarrow as pa

from surveywave.data_contracts.settings.sample import ORDERED, SampleSettings
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.errors import DataError, SettingsError
from surveywave.estimation.planning.allocation import whole_shares
from surveywave.estimation.sampling.midzuno_brewer import SizeFirstDesign
from surveywave.estimation.sampling.order_sampling import OrderDesign
from surveywave.estimation.sampling.reserve import extended_probabilities
from surveywave.estimation.sampling.rotation import Rotation
from surveywave.notes import Note

from ...engine.snapshot import Inputs, Snapshot
from ...engine.stage import Result
from .design import Prepared, prepare, scheme_of
from .numbers import fresh_numbers, numbers_within, permanent_numbers, uniformity_notes
from .panels import panel_notes, with_first_sizes
from .selection import cluster_notes, rows_of, sample_of, select
from .tables import form_table, frame_rows, positions, sample_counts, size_summary, with_columns
from .units import SamplingUnits, numbered, numbers, sampling_units, text


def design_columns(sample: SampleSettings) -> list[str]:
    """The frame's columns that decide the draw."""
    return list(dict.fromkeys(["id", *sample.frame_numbers(), *sample.frame_categories()]))


def draw(inputs: Inputs, file: str) -> Result:
    """The tables `sample`, `strata`, `population` and `sample_frame`; `file` names the frame in messages."""
    sample = inputs.settings.sample
    frame = inputs.arrow("frame", design_columns(sample))
    units = with_first_sizes(sampling_units(frame, sample, file), sample, inputs.earlier.get("previous"))
    return draw_prepared(inputs, frame, units, prepare(frame, units, sample, file))


def draw_prepared(inputs: Inputs, frame: pa.Table, units: SamplingUnits, prepared: Prepared) -> Result:
    sample = inputs.settings.sample
    design, prn, form = prepared.design, None, {}
    rotation = Rotation(inputs.period.number, sample.waves_in_sample, sample.start)
    if isinstance(design, SizeFirstDesign):
        drawn = design.draw(fresh_numbers(units, inputs.seed, inputs.wave))
        form["quadratic_form"] = form_table(design.quadratic_form(drawn))
    elif sample.design == "census":
        drawn = np.arange(len(units.size))
    else:
        prn = permanent_numbers(units, inputs.seed, rotation)
        drawn = design.draw(prn)
    owner, names = units.owner, pa.array(units.names, pa.string())
    stratum = units.stratum[owner]
    columns = {
        "id": frame["id"],
        "stratum": names.take(stratum),
        "size": units.row_size,
        "probability": design.probability[owner],
        "prn": None if prn is None else prn[owner],
        "cluster": units.keys.take(owner) if sample.cluster else None,
    }
    population = pa.table({name: values for name, values in columns.items() if values is not None})
    within = numbers_within(units, text(frame["id"]), inputs.seed, rotation) if sample.per_cluster else None
    chosen = select(inputs, population, units, design.probability, drawn, prn, within)
    population, rows = chosen.population, rows_of(chosen.population, chosen.drawn, owner)
    table = sample_of(population, rows, sample.design)
    notes = [*chosen.notes, *(cluster_notes(table, sample) if sample.per_cluster else ())]
    if sample.panels:
        notes += panel_notes(table, population, sample, inputs.period, inputs.earlier.get("previous"))
    expected = design.expected_n if isinstance(design, SizeFirstDesign) else prepared.n.astype(float)
    if sample.panels and not sample.per_cluster:
        expected = np.bincount(stratum, numbers(population["probability"]) / np.bincount(owner)[owner])
    strata = {
        "stratum": names,
        "units": np.bincount(stratum),
        "size_total": np.bincount(stratum, units.row_size),
        **sample_counts(table, names),
        "planned": prepared.n,
        "expected": expected,
        **size_summary(stratum, units.row_size, len(names)),
    }
    return Result(
        tables={
            "sample": table.append_column("reserve", pa.array(np.zeros(len(table), dtype=np.int64))),
            "strata": pa.table(strata),
            "population": population,
            "sample_frame": frame_rows(inputs, rows, frame),
            **form,
            **chosen.tables,
        },
        notes=[*units.notes, *prepared.notes, *uniformity_notes(units.prn), *notes],
        facts=SampleFacts(allocation=prepared.allocation, sizes_replaced=units.replaced),
    )


def release_reserve(inputs: Inputs, kept: Snapshot, extra: int, file: str) -> dict[str, pa.Table]:
    """The same four tables with `extra` more draws, shared among the strata as the first draws were."""
    facts = kept.facts(SampleFacts)
    if facts["design"] not in ORDERED:
        raise SettingsError(
            f"wave {inputs.wave}",
            f'a sample with design = "{facts["design"]}" has no rank order, and so no reserve',
            "reserves need a Pareto, exponential, uniform or simple random sample; a follow-up works with any",
        )
    if facts["settings"].get("panels") and not facts["settings"].get("per_cluster"):
        what = "its units come in panels, and the next in rank order belong to later ones"
        raise SettingsError(f"wave {inputs.wave}", what, "raise n for later panels, or follow up the nonrespondents")
    population, before, strata = (kept.arrow(name) for name in ("population", "sample", "strata"))
    if "first_probability" not in population.column_names:
        population = population.append_column("first_probability", population["probability"])
    owner = numbered(population["cluster"])[0] if facts["clustered"] else np.arange(len(population))
    first = np.unique(owner, return_index=True)[1] if facts["clustered"] else owner
    stratum = positions(population["stratum"], strata["stratum"])[first]
    design = OrderDesign.prepare(numbers(population["first_probability"])[first], stratum, scheme_of(facts["design"]))
    so_far, units = strata["draws"].to_numpy(), np.bincount(stratum)
    left = int((units - so_far).sum())
    if not 1 <= extra <= left:
        raise SettingsError(
            f"the reserve of wave {inputs.wave}",
            f"{extra:,} more were asked for, and {left:,} {'clusters' if facts['clustered'] else 'units'} are left",
            f"ask for between 1 and {left:,}" if left else "follow up the nonrespondents instead",
        )
    certain = np.bincount(stratum, design.probability >= 1)
    total = int((so_far - design.n).sum()) + extra
    n = design.n + whole_shares(design.n - certain, total, so_far - design.n, units - design.n)
    probability = extended_probabilities(design, n)[owner]
    population = with_columns(population, probability=probability)
    rows = rows_of(population, design.draw(numbers(population["prn"])[first], n), owner)
    table = sample_of(population, rows, facts["design"])
    earlier = positions(table["id"], before["id"])
    release = np.where(earlier < 0, facts["reserves"] + 1, before["reserve"].to_numpy()[earlier])
    added = table["id"].filter(earlier < 0)
    return {
        "sample": table.append_column("reserve", pa.array(release)),
        "strata": with_columns(strata, **sample_counts(table, strata["stratum"]), expected=n.astype(float)),
        "population": population,
        "sample_frame": _with_rows_of(added, kept.arrow("sample_frame"), inputs, file),
    }


def reserve_note(tables: dict[str, pa.Table], release: int) -> Note:
    added = int((tables["sample"]["reserve"].to_numpy() == release).sum())
    text = (
        f"Reserve {release} added the next {added:,} units in rank order, and the probabilities were raised to match."
    )
    return Note("RESERVE_RELEASED", text, "info")


def _with_rows_of(ids: Any, drawn: pa.Table, inputs: Inputs, file: str) -> pa.Table:
    """`sample_frame` with the present frame's rows for these units, in the columns and types that it has."""
    frame = inputs.arrow("frame", ["id"])
    rows = positions(ids, frame["id"])
    if (rows < 0).any():
        raise DataError(
            file,
            f"{(rows < 0).sum():,} units that are next in rank order have left the frame since the sample was drawn",
            "put them back, since they cannot be passed over; those that have closed will come back as ineligible",
            examples=ids.filter(rows < 0).to_pylist(),
        )
    added = frame_rows(inputs, rows, frame)
    columns = {}
    for field in drawn.schema:
        try:
            columns[field.name] = added[field.name].cast(field.type)
        except (KeyError, pa.ArrowInvalid):  # the frame or the settings have changed this column
            columns[field.name] = pa.nulls(len(added), field.type)
    return pa.concat_tables([drawn, pa.table(columns, schema=drawn.schema)]).sort_by("id")
