"""Frame and sample (SIMS A2)."""

from surveywave.data_contracts.suites.frame import FrameFacts
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.wording import counted

from ....documents import cells
from ....documents.cells import CONFIDENTIAL, Cell, finite
from ....documents.content import Block, Chart, Section, Table, Text
from ..disclosure import Total, hidden_parts, pooled, sensitive
from ..wave import ReportedWave, Row

SIZE_DIGITS = 4
STRATA_CHARTED = 12


def section(wave: ReportedWave) -> Section:
    frame, facts = wave.facts(FrameFacts), wave.facts(SampleFacts)
    framed = wave.settings.frame is not None
    if not facts:
        known = [Text(f"The frame has {counted(frame['units'], 'unit')}.", "lead")] if frame and framed else []
        return Section("sample", "Frame and sample", [*known, wave.absent("sample")])
    blocks: list[Block] = [Text(_lead(wave, facts), "lead")]
    if continuity := " ".join([*_frame_changes(wave, frame if framed else {}), *_rotation(wave, facts)]):
        blocks.append(Text(continuity))
    if facts["strata"] > 1 and not wave.done("responses"):
        blocks.append(_largest(wave))
    blocks.append(_strata(wave, facts))
    coverage = "Units that the frame lacks cannot be seen in a sample from it, so under-coverage is not measured."
    return Section("sample", "Frame and sample", [*blocks, Text(coverage, "note")])


def hidden_sizes(wave: ReportedWave) -> dict[str | None, bool]:
    """For each stratum with a total size, and None for all together: whether the total could give a unit away."""
    rules, strata = wave.settings.disclosure, wave.rows("strata")
    parts = [[finite(row.get(name)) for name in ("size_total", "units", "largest", "second")] for row in strata]
    totals = [Total(*numbers) for part in parts if len(numbers := [n for n in part if n is not None]) == len(part)]
    if not wave.facts(SampleFacts).get("has_size") or len(totals) < len(strata):
        return {}
    hidden = dict(zip([row["stratum"] for row in strata], hidden_parts(rules, totals), strict=True))
    return hidden | {None: sensitive(rules, pooled(totals))}


def _lead(wave: ReportedWave, facts: SampleFacts) -> str:
    units = counted(facts["n"], "unit") + (f" in {counted(facts['draws'], 'cluster')}" if facts["clustered"] else "")
    strata = f", in {facts['strata']:,} strata" if facts["strata"] > 1 else ""
    if facts["design"] == "census":
        return f"This is a census of {units}{strata}."
    if facts["design"] == "given":
        lead = f"The sample of {units} was drawn elsewhere{strata}."
    else:
        lead = f"The sample has {units} from a frame of {sum(row['units'] for row in wave.rows('strata')):,}{strata}."
    if facts["take_alls"]:
        lead += f" It includes {counted(facts['take_alls'], 'take-all')}."
    if facts["reserve"]:
        lead += f" The reserve added {counted(facts['reserve'], 'unit')} after the draw."
    return lead


def _frame_changes(wave: ReportedWave, frame: FrameFacts) -> list[str]:
    if frame.get("births") is None:
        return []
    since = wave.name(frame["previous_wave"])
    if not frame["births"] and not frame["deaths"]:
        return [f"The frame has the same units as in {since}."]
    return [f"Since {since} the frame has gained {counted(frame['births'] or 0, 'unit')} and lost {frame['deaths']:,}."]


def _rotation(wave: ReportedWave, facts: SampleFacts) -> list[str]:
    if facts["overlap"] is None:
        return []
    if not facts["new"] and not facts["left"] and not facts["moves"]:
        return [f"The sample has the same units as in {wave.name(facts['previous_wave'])}."]
    drawn = facts["take_alls"] and facts["overlap_drawn"] is not None
    apart = f" ({cells.share(facts['overlap_drawn'])} without the take-alls)" if drawn else ""
    moves = f", {facts['moves']:,} changed stratum" if facts["moves"] else ""
    return [
        f"Of the sampled units, {cells.share(facts['overlap'])} were also sampled in "
        f"{wave.name(facts['previous_wave'])}{apart}; {facts['new']:,} came in{moves} and {facts['left']:,} left.",
        f"A sampled unit has so far been in {facts['burden']['mean']:.1f} waves on average.",
    ]


def _largest(wave: ReportedWave) -> Chart:
    strata = sorted(wave.rows("strata"), key=lambda row: -row["n"])
    rows = [(Cell(row["stratum"]), cells.number(row["n"])) for row in strata[:STRATA_CHARTED]]
    caption = "Sampled units by stratum" + (f": the {len(rows)} largest" if len(rows) < len(strata) else "")
    finding = f"Strata have from {strata[-1]['n']:,} to {counted(strata[0]['n'], 'sampled unit')}"
    return Chart("bars", finding, Table("largest_strata", caption, ("Stratum", "Units"), rows), ["Units"])


def _strata(wave: ReportedWave, facts: SampleFacts) -> Table:
    strata, hidden = wave.rows("strata"), hidden_sizes(wave)
    size = f"Total {facts['settings'].get('size', 'size')}"
    names = {
        "units": "Sum of weights" if facts["design"] == "given" else "Units in the frame",
        "size_total": size,
        "planned": "Clusters planned" if facts["clustered"] else "Planned",
        "draws": "Clusters sampled",
        "n": "Units sampled" if facts["clustered"] else "Sampled",
        "take_alls": "Take-alls",
    }
    shown = {
        "size_total": bool(hidden),
        "planned": facts["design"] not in ("given", "census"),
        "draws": facts["clustered"],
        "take_alls": facts["take_alls"] > 0,
    }
    names = {name: label for name, label in names.items() if shown.get(name, True)}
    whole: Row = {"stratum": None, **{name: sum(row[name] for row in strata) for name in names}}
    rows = []
    for row in [whole, *(strata if len(strata) > 1 else ())]:
        found = {name: cells.number(row[name]) for name in names}
        if hidden:
            found["size_total"] = (
                CONFIDENTIAL if hidden[row["stratum"]] else cells.significant(row["size_total"], SIZE_DIGITS)
            )
        rows.append((Cell(row["stratum"] or "All"), *found.values(), cells.ratio(row["n"], row["units"])))
    columns = ("Stratum", *names.values(), "Sampling fraction")
    return Table("strata", "The sample by stratum", columns, rows, scaled=[size] if hidden else [], total=True)
