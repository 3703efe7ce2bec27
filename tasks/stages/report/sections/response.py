"""Response (AAPOR's outcome rates; SIMS A2 and A4), and what became of every returned row."""

from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.data_contracts.suites.indicators import IndicatorsFacts
from surveywave.data_contracts.suites.report import ReportFacts
from surveywave.data_contracts.suites.responses import ResponsesFacts
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.wording import counted

from ....documents import cells
from ....documents.cells import CONFIDENTIAL, NOT_APPLICABLE, Cell
from ....documents.content import Block, Chart, Heading, Section, Table, Text
from ..disclosure import few, guarded
from ..replaced import replaced_by_kind
from ..summary import response_chart
from ..wave import ReportedWave, Row, capital
from . import respondents
from .sample import hidden_sizes

OUTCOMES = {
    "complete": "Complete (I)",
    "partial": "Partial (P)",
    "refusal": "Refusal (R)",
    "noncontact": "Non-contact (NC)",
    "other": "Other nonresponse (O)",
    "unknown": "Unknown eligibility (U)",
    "ineligible": "Ineligible (NE)",
}
RATES = {
    "rr1": ("RR1", "completes; all unknowns eligible"),
    "rr2": ("RR2", "with partials; all unknowns eligible"),
    "rr3": ("RR3", "completes; unknowns eligible at rate e"),
    "rr4": ("RR4", "with partials; unknowns eligible at rate e"),
    "rr5": ("RR5", "completes; no unknown eligible"),
    "rr6": ("RR6", "with partials; no unknown eligible"),
    "contact_rate": ("Contact", "eligible units that were reached"),
    "refusal_rate": ("Refusal", "eligible units that refused"),
    "unit_nonresponse": ("Nonresponse", "SIMS A4: 100% less RR4"),
    "over_coverage": ("Over-coverage", "SIMS A2: units out of scope"),
    "eligibility_rate": ("e", "unknowns taken as eligible"),
}
STRATA_CHARTED = 10
WAYS = {"": "Counting units", "weighted_": "Design-weighted", "size_weighted_": "Size-weighted"}
ROW_STATES = {
    "rows": "Rows",
    "used": "Used",
    "replaced": "Replaced",
    "rejected": "Rejected",
    "repeated": "Repeated",
    "other_wave": "For other waves",
}


def section(wave: ReportedWave, summary: ReportFacts) -> Section:
    facts = wave.facts(ResponsesFacts)
    if not facts:
        return Section("response", "Response", [wave.absent("responses")])
    if respondents.applies(wave):
        return Section("response", "Response", [respondents.response_lead(facts), *_returns(wave, facts)])
    blocks: list[Block] = []
    if wave.done("indicators"):
        facts = {**facts, "outcomes": wave.facts(IndicatorsFacts)["outcomes"]}
        strata = _strata(wave)
        charts = [response_chart([*wave.earlier, summary]), *map(_lowest, strata)]
        blocks += [Text(_lead(wave, facts), "lead"), *_under_follow_up(wave), *filter(None, charts)]
        blocks += [_outcomes(facts), _rates(wave), *strata]
    else:
        blocks += [_outcomes(facts), wave.absent("indicators")]
    return Section("response", "Response", [*blocks, *_returns(wave, facts)])


def _lead(wave: ReportedWave, facts: ResponsesFacts) -> str:
    responded = facts["outcomes"]["complete"] + facts["outcomes"]["partial"]
    rate = cells.share(wave.indicator("response_rate")["value"])
    lead = f"Of {counted(facts['units'], 'sampled unit')}, {responded:,} responded"
    if rate.symbol:
        return f"{lead}. No unit is known to be eligible, so there is no response rate."
    lead += f": a response rate of {rate} among those eligible (RR4)."
    coverage = cells.share(wave.indicator("size_coverage").get("value"))
    if not coverage.symbol:
        observed = cells.share(wave.indicator("directly_observed").get("value"))
        lead += f" They stand for {coverage} of the population's size"
        lead += "." if observed.symbol else f", and {observed} of it is directly observed."
    take_alls = wave.indicator("take_all_response_rate")
    sampled = wave.facts(SampleFacts)["take_alls"] < facts["units"]
    if take_alls and sampled and not few(wave.settings.disclosure, take_alls["units"]):
        lead += f" Of {counted(take_alls['units'], 'eligible take-all')}, {take_alls['respondents']:,} responded."
    return lead


def late_returns(wave: ReportedWave) -> str:
    """A sentence on the returns that are stored but count for nothing, if there are any."""
    facts = wave.facts(FollowUpFacts)
    if not facts.get("late_returns"):
        return ""
    late = f"{counted(facts['late_returns'], 'late return')} from units outside the follow-up"
    if facts["provisional"]:
        return f"The figures include {late}, which a two-phase estimate leaves out."
    return f"The estimates, response rates and R-indicator leave out {late}."


def _under_follow_up(wave: ReportedWave) -> list[Text]:
    if not (rates := wave.facts(IndicatorsFacts).get("two_phase")):
        return []
    plain, two_phase = cells.share(wave.indicator("weighted_rr4")["value"]), cells.share(rates["weighted_"])
    said = (
        f"The design-weighted response rate is {plain}. In its two-phase form, where each case of the follow-up "
        f"stands for the nonrespondents of its cell, it is {two_phase}. {late_returns(wave)}"
    )
    return [Text(said.strip())]


def _outcomes(facts: ResponsesFacts) -> Table:
    counts = {"All sampled units": facts["units"]} | {
        label: facts["outcomes"][name] for name, label in OUTCOMES.items()
    }
    rows = [(Cell(label), cells.number(n), cells.ratio(n, facts["units"])) for label, n in counts.items()]
    note = f"A unit with no return counts as {OUTCOMES[facts['absent']].partition(' (')[0].lower()}."
    return Table("outcomes", "Outcomes", ("Outcome", "Units", "Share"), rows, note, total=True)


def _rates(wave: ReportedWave) -> Table:
    ways = {prefix: label for prefix, label in WAYS.items() if wave.indicator(f"{prefix}rr4")}
    rows = [
        (Cell(label), *(cells.share(wave.indicator(prefix + name)["value"]) for prefix in ways), Cell(meaning))
        for name, (label, meaning) in RATES.items()
    ]
    if two_phase := wave.facts(IndicatorsFacts).get("two_phase"):
        shown = (cells.share(two_phase.get(prefix)) for prefix in ways)
        rows.append((Cell("RR4, two-phase"), *shown, Cell("followed-up cases stand for their cells")))
    e = "the rate among resolved units" if wave.settings.quality.eligibility_rate is None else "set in [quality]"
    note = (
        "Counting units shows how fieldwork went, design weights how much of the population was reached, and size "
        f"the risk to totals. Here e is {e}."
    )
    return Table(
        "response_rates", "Outcome rates, as AAPOR defines them", ("Rate", *ways.values(), "Meaning"), rows, note
    )


def _strata(wave: ReportedWave) -> list[Table]:
    strata: dict[str, dict[str, Row]] = {}
    for row in wave.rows("indicators"):
        if row["by"] == "stratum":
            strata.setdefault(row["domain"], {})[row["indicator"]] = row
    if not strata:
        return []
    names = {
        "response_rate": "Response rate",
        "weighted_response_rate": "Design-weighted",
        "size_coverage": "Size coverage",
        "directly_observed": "Directly observed",
        "take_all_response_rate": "Take-alls' response",
        "over_coverage": "Over-coverage",
    }
    names = {name: label for name, label in names.items() if wave.indicator(name)}
    rules, hidden = wave.settings.disclosure, hidden_sizes(wave)
    rows = []
    for stratum, found in [(None, {name: wave.indicator(name) for name in names}), *strata.items()]:
        base = found["response_rate"]
        rates = []
        for name in names:
            sized = name in ("size_coverage", "directly_observed")
            if name not in found:
                rates.append(NOT_APPLICABLE)
            elif few(rules, found[name]["units"]) or (
                sized and stratum and (hidden.get(stratum) or few(rules, base["respondents"]))
            ):
                rates.append(CONFIDENTIAL)
            else:
                rates.append(cells.share(found[name]["value"]))
        shown = guarded(rules, base["units"], [cells.number(base["respondents"]), *rates])
        rows.append((Cell(stratum or "All"), cells.number(base["units"]), *shown))
    columns = ("Stratum", "In scope", "Responded", *names.values())
    note = "In scope: the sampled units that are not known to be ineligible."
    return [Table("response_by_stratum", "Response by stratum", columns, rows, note, total=True)]


def _lowest(strata: Table) -> Chart | None:
    whole, *rates = zip(strata.column("Stratum"), strata.column("Response rate"), strict=True)
    rows = sorted((row for row in rates if not row[1].symbol), key=lambda row: row[1].value)
    if len(rows) < 2 or whole[1].number is None or rows[0][1] == rows[-1][1]:
        return None
    caption = "Response rate by stratum" + (f": the {STRATA_CHARTED} lowest" if len(rows) > STRATA_CHARTED else "")
    table = Table("lowest_response", caption, ("Stratum", "Response rate"), rows[:STRATA_CHARTED])
    finding = f"Response is lowest in {rows[0][0]}, at {rows[0][1]}"
    return Chart("dots", finding, table, ["Response rate"], marks=[("all", whole[1].number)])


def _returns(wave: ReportedWave, facts: ResponsesFacts) -> list[Block]:
    total = facts["reconciliation"]
    states = {name: label for n, (name, label) in enumerate(ROW_STATES.items()) if n < 4 or total[name]}
    rows = [
        (Cell(file["name"]), *(cells.number(file[name]) for name in states))
        for file in [{"name": "All files", **total}, *facts["files"]]
    ]
    blocks: list[Block] = [
        Heading("Reconciliation of the returns"),
        Text(f"Every row is accounted for: {facts['summary']}."),
        Table("returns", "Rows by file", ("File", *states.values()), rows, total=True, folded=True),
    ]
    if total["replaced"]:
        rows = [(Cell(kind), cells.number(n)) for kind, n in replaced_by_kind(wave).items()]
        blocks.append(Table("replaced", "Replaced rows by kind", ("What happened", "Rows"), rows, folded=True))
    if facts["rejected"]:
        rows = [(Cell(capital(reason)), cells.number(n)) for reason, n in facts["rejected"].items()]
        blocks.append(Table("rejected", "Rejected rows by reason", ("Reason", "Rows"), rows, folded=True))
    if members := facts.get("members"):
        said = f"The responding units have {counted(members['members'], 'member')}"
        blocks.append(Text(f"{said}, of whom {members['not_answering']:,} did not answer."))
    return blocks
