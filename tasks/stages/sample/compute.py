"""The sample stage: draw a sample or read one that was drawn elsewhere, and keep it from then on.

Tables: `sample`; `strata` (units, size_total, n and take_alls count units; draws, planned and expected count clusters
where there are any); `population`, the frame as drawn from; `sample_frame`; `burden`; and for Midzuno's and
Brewer's schemes `quadratic_form`. With several stages, `sample` has each one's `fpc_1`, `fpc_2` and so on, and
`cluster_2` and so on where a later stage drew clusters.
"""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.sample import ORDERED, SIZE_FIRST
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.errors import SettingsError
from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.snapshot import Inputs, Snapshot
from ...engine.stage import CONTRACT_WARNING, Result
from ...files.writer import table_bytes
from . import history
from .draw import design_columns, draw, release_reserve, reserve_note
from .given import read_given
from .panels import PANEL_TABLES
from .respondents import respondents_sample
from .tables import positions, stage_columns

TABLES = ("sample", "strata", "population", "sample_frame", "burden", "quadratic_form", *PANEL_TABLES)
DIFFERS = "SAMPLE_KEPT"
LISTED = {"given", "census", "respondents"}  # the designs that draw nothing


def compute(inputs: Inputs) -> Result:
    kept = None if inputs.request.get("redraw") else inputs.kept
    if "reserve" in inputs.request:
        if kept is None:
            raise SettingsError(f"wave {inputs.wave}", "there is no sample to add a reserve to", "run the wave first")
        result = _extended(inputs, kept)
    elif kept is None or _follows_returns(inputs, kept):
        result = _new(inputs)
    elif kept.facts(SampleFacts)["design"] == inputs.settings.sample.design == "given":
        result = _given_again(inputs, kept)
    else:
        result = _described(inputs, _kept(inputs, kept, _differences(inputs, kept)))
    return replace(result, files={"sample.csv": table_bytes(_field_list(inputs, result))})


def _follows_returns(inputs: Inputs, kept: Snapshot) -> bool:
    """Whether the sample is only a list of those who are in the returns, so that there is no draw to keep."""
    then, now = kept.facts(SampleFacts)["design"], inputs.settings.sample.design
    if now == "respondents" and then not in LISTED:
        what = f'wave {inputs.wave} has a drawn sample, which stays, and design = "respondents" has none'
        raise SettingsError("survey.toml, [sample]", what, "restore the design, and change it `from` a later wave")
    return "respondents" in (then, now) or (bool(inputs.derived.get("of_returns")) and {then, now} <= LISTED)


def _new(inputs: Inputs) -> Result:
    sample, file = inputs.settings.sample, _frame_file(inputs)
    if sample.design == "respondents":
        inputs, result = replace(inputs, earlier={}), respondents_sample(inputs)
    else:
        result = read_given(inputs, file) if sample.design == "given" else draw(inputs, file)
    facts: SampleFacts = {
        **_facts(result),
        "design": sample.design,
        "settings": _design_settings(inputs),
        "clustered": sample.cluster is not None,
        "has_size": sample.size is not None,
        "waves_in_sample": sample.waves_in_sample,
        "reserves": 0,
        "frame": _frame_hash(inputs, design_columns(sample)),
        "differs": False,
    }
    return _described(inputs, replace(result, facts=facts))


def _extended(inputs: Inputs, kept: Snapshot) -> Result:
    frozen = _kept(inputs, kept, _differences(inputs, kept))
    tables = {**frozen.tables, **release_reserve(inputs, kept, inputs.request["reserve"], _frame_file(inputs))}
    release = _facts(frozen)["reserves"] + 1
    notes = [*frozen.notes, reserve_note(tables, release)]
    facts = _facts(frozen) | SampleFacts(reserves=release)
    return _described(inputs, Result(tables=tables, notes=notes, facts=facts))


def _given_again(inputs: Inputs, kept: Snapshot) -> Result:
    """The units of a given sample are frozen, but what its file and the settings say about them can be corrected."""
    before = kept.arrow("sample")
    left = (positions(before["id"], inputs.arrow("frame", ["id"])["id"]) < 0).sum()
    if left and inputs.derived["has_frame"]:
        return _described(inputs, _kept(inputs, kept, [f"the frame has lost {left:,} of the sampled units"]))
    result = _new(inputs)
    now = result.tables["sample"]
    added = int((positions(now["id"], before["id"]) < 0).sum())
    if added or len(now) != len(before):
        lost = len(before) - (len(now) - added)
        difference = f"the sample's file has gained {added:,} units and lost {lost:,}"
        return _described(inputs, _kept(inputs, kept, [difference]))
    design = ["stratum", "design_weight", "cluster", "fpc"]
    stages = stage_columns(now.column_names)
    ours = now.select([*design, *stages])
    if stages == stage_columns(before.column_names) and ours.equals(before.select(ours.column_names).cast(ours.schema)):
        return result
    text = "The given sample has the same units as before, with corrected weights, strata, clusters or fpc."
    return replace(result, notes=[*result.notes, Note("SAMPLE_CORRECTED", text, "info")])


def _kept(inputs: Inputs, kept: Snapshot, differences: list[str]) -> Result:
    """The sample as drawn. It has to be described again, since an earlier wave may have been drawn after it."""
    notes = [note for note in kept.notes("sample") if note.code not in (DIFFERS, CONTRACT_WARNING, *history.CODES)]
    if differences:
        text = (
            f"Since the sample was drawn, {' and '.join(differences)}. The stored sample and its design are kept; "
            f"`surveywave run {inputs.wave} --redraw` replaces them, as long as no returns are loaded."
        )
        notes.append(Note(DIFFERS, text, "warning"))
    tables = {name: kept.arrow(name) for name in TABLES if kept.has(name)}
    return Result(tables=tables, notes=notes, facts=kept.facts(SampleFacts) | SampleFacts(differs=bool(differences)))


def _differences(inputs: Inputs, kept: Snapshot) -> list[str]:
    facts, found = kept.facts(SampleFacts), []
    if changed := history.differences(facts["settings"], _design_settings(inputs)):
        found.append(f"the settings have changed ({', '.join(changed)})")
    if _frame_hash(inputs, list(facts["frame"])) != facts["frame"] and kept.has("population"):
        before, now = kept.arrow("population", ["id"])["id"], inputs.arrow("frame", ["id"])["id"]
        added = int((positions(now, before) < 0).sum())
        lost = len(before) - (len(now) - added)
        sampled = int((positions(kept.arrow("sample", ["id"])["id"], now) < 0).sum())
        detail = f"{added:,} units added and {lost:,} removed, {sampled:,} of them sampled"
        found.append(f"the frame has changed ({detail if added or lost else 'the same units, with other values'})")
    return found


def _described(inputs: Inputs, result: Result) -> Result:
    """The result with its place among earlier waves, its counts and its summary."""
    compared = history.compare(result.tables["sample"], inputs, _facts(result)["settings"])
    sample, strata = compared.tables["sample"], result.tables["strata"]
    facts: SampleFacts = {
        **_facts(result),
        **_facts(compared),
        "n": int(strata["n"].to_numpy().sum()),
        "draws": int(strata["draws"].to_numpy().sum()),
        "planned": int(strata["planned"].to_numpy().sum()),
        "take_alls": int(strata["take_alls"].to_numpy().sum()),
        "strata": len(strata),
        "reserve": int(np.count_nonzero(sample["reserve"].to_numpy())),
    }
    if facts["design"] == "respondents":
        facts["summary"] = "none; respondents only"
        return Result(tables={**result.tables, **compared.tables}, facts=facts)
    parts = [counted(facts["n"], "unit") + (f" in {counted(facts['draws'], 'cluster')}" if facts["clustered"] else "")]
    if facts["take_alls"] and facts["design"] != "census":
        parts.append(counted(facts["take_alls"], "take-all"))
    if facts["reserve"]:
        parts.append(f"{facts['reserve']:,} from the reserve")
    if facts["overlap"] is not None:
        parts.append(f"{facts['overlap']:.0%} also in {facts['previous_wave']}")
        parts.append(f"sampled in {facts['burden']['mean']:.1f} waves on average")
    return Result(
        tables={**result.tables, **compared.tables},
        notes=[*result.notes, *compared.notes],
        facts=facts | SampleFacts(summary=", ".join(parts)),
    )


def _facts(result: Result) -> SampleFacts:
    return cast(SampleFacts, result.facts)


def _design_settings(inputs: Inputs) -> dict[str, Any]:
    sample = inputs.settings.sample
    settings = sample.model_dump(mode="json", exclude_defaults=True, exclude={"contact"}) | {"design": sample.design}
    seeded = sample.design in SIZE_FIRST or (sample.design in ORDERED and not sample.prn) or sample.per_cluster
    return settings | ({"seed": inputs.seed} if seeded else {})


def _frame_hash(inputs: Inputs, columns: list[str]) -> dict[str, str | None]:
    stored = inputs.stored("frame").columns
    return {name: stored.get(name) for name in columns}


def _frame_file(inputs: Inputs) -> str:
    return str(inputs.derived["frame_file"]).replace("{wave}", inputs.wave)


def _field_list(inputs: Inputs, result: Result) -> pa.Table:
    """sample.csv. Contact details follow the present frame, so that a corrected address reaches the field."""
    sample, drawn = result.tables["sample"], result.tables["sample_frame"]
    factors = [name for name in sample.column_names if name.startswith("fpc")]
    sample = sample.drop_columns([*factors, "centring", *([] if _facts(result)["clustered"] else ["cluster"])])
    if contact := [name for name in dict.fromkeys(inputs.settings.sample.contact) if name != "id"]:
        frame = inputs.arrow("frame", ["id", *contact])
        rows = positions(sample["id"], frame["id"])
        for name in contact:
            values = frame[name].take(pa.array(rows, mask=rows < 0))
            if name in drawn.column_names and drawn[name].type == values.type:
                values = pc.if_else(rows < 0, drawn[name], values)
            sample = sample.append_column(f"frame_{name}" if name in sample.column_names else name, values)
    return sample
