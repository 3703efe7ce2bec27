"""Representativeness: the R-indicator, its partials, and the groups to chase."""

from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.data_contracts.suites.indicators import IndicatorsFacts
from surveywave.data_contracts.suites.report import ReportFacts

from ....documents import cells
from ....documents.cells import NOT_APPLICABLE, Cell
from ....documents.content import Block, Chart, Section, Table, Text
from .. import fieldwork
from ..disclosure import few, guarded
from ..summary import INTERVAL
from ..wave import ReportedWave, Row
from . import respondents

OVERALL = {
    "r_indicator": "R-indicator, adjusted for bias",
    "r_indicator_unadjusted": "R-indicator, unadjusted",
    "max_bias": "CV of the propensities",
    "q2": "q², adjusted for bias",
    "q2_unadjusted": "q², unadjusted",
}
BARS = 14


def model(wave: ReportedWave) -> str:
    """The indicators' model in words, or nothing if there is none. Indicators compare only under one model."""
    found = wave.facts(IndicatorsFacts).get("model")
    if not found or not found["variables"]:
        return ""
    if found["source"] == "weighting":
        return f"a population-based model of {cells.listed(sorted(found['variables']), most=99)}"
    return f"a {found['weight']}-weighted {found['kind']} model of {cells.listed(sorted(found['variables']), most=99)}"


def section(wave: ReportedWave, summary: ReportFacts) -> Section:
    return Section("representativeness", "Representativeness", _blocks(wave, summary))


def _blocks(wave: ReportedWave, summary: ReportFacts) -> list[Block]:
    if not wave.done("indicators"):
        return [wave.absent("indicators")]
    if respondents.applies(wave):
        return respondents.representativeness(wave, model(wave))
    if not summary["model"]:
        return [Text("Not applicable: no predictors of response are named in [quality] or [propensity].")]
    r = wave.indicator("r_indicator")
    if cells.finite(r["value"]) is None:
        return [Text("Not available yet: no unit has responded.")]
    interval = cells.span(cells.number(r["lower"], 2), cells.number(r["upper"], 2))
    bound, limit = (cells.significant(wave.indicator("max_bias")[part], 2) for part in ("value", "upper"))
    lead = f"The R-indicator is {r['value']:.2f} (95% interval {interval}), where 1 is fully representative."
    scope = (
        f"It rests on {summary['model']}, and says nothing about other differences between respondents and the rest."
    )
    if not bound.symbol:
        scope += f" Under that model, the most that nonresponse can bias an unadjusted mean is estimated at {bound} "
        scope += "standard deviations." if limit.symbol else f"standard deviations (95% upper limit {limit})."
    if wave.previous.get("model") not in (None, "", summary["model"]):
        scope += f" The model has changed since {wave.previous['period']}, so the two waves' values do not compare."
    partials: dict[tuple[str, str | None], dict[str, Row]] = {}
    for row in wave.rows("indicators"):
        if row["indicator"].startswith("partial_"):
            kind = row["indicator"].removeprefix("partial_")
            partials.setdefault((row["variable"], row["category"]), {})[kind] = row
    return [
        Text(lead, "lead"),
        Text(scope),
        *_bars(wave, partials),
        *filter(None, [fieldwork.r_chart(summary)]),
        *(_cases_to_chase(wave) if wave.followed_up else [_chase(wave)]),
        _overall(wave),
        *_partials(wave, partials),
    ]


def _value(row: Row, part: str) -> Cell:
    return cells.number(row.get(part), 2 if (cells.finite(row.get("se")) or 0) >= 0.1 else 3)


def _overall(wave: ReportedWave) -> Table:
    rows = [
        (Cell(label), *(_value(wave.indicator(name), part) for part in ("value", "se", "lower", "upper")))
        for name, label in OVERALL.items()
    ]
    return Table("r_indicators", "Indicators of representativeness", ("Indicator", "Value", "SE", *INTERVAL), rows)


def _bars(wave: ReportedWave, partials: dict[tuple[str, str | None], dict[str, Row]]) -> list[Chart]:
    found = [
        row
        for (_, category), kinds in partials.items()
        if category is not None and (row := kinds.get("unconditional")) and cells.finite(row["value"]) is not None
        if not few(wave.settings.disclosure, row["units"])
    ]
    shown = sorted(sorted(found, key=lambda row: -abs(row["value"]))[:BARS], key=lambda row: row["value"])
    if len(shown) < 2 or round(shown[0]["value"], 3) >= 0:
        return []
    rows = [(Cell(_group(row)), *(_value(row, part) for part in ("value", "lower", "upper"))) for row in shown]
    caption = "Unconditional partial indicators with 95% intervals"
    caption += f". The {BARS} largest of {len(found):,}" if len(found) > BARS else ""
    table = Table("largest_partials", caption, ("Group", "Partial", *INTERVAL), rows)
    return [Chart("bars", f"The most under-represented group is {rows[0][0]}", table, ["Partial"], INTERVAL)]


def _group(row: Row) -> str:
    return f"{row['category']} ({row['variable']})"


def _chase(wave: ReportedWave) -> Block:
    groups = [
        group for group in wave.facts(IndicatorsFacts)["chase"] if not few(wave.settings.disclosure, group["units"])
    ]
    if not groups:
        return Text("No group is under-represented, so none needs chasing before the others.")
    rows = [
        (
            Cell(_group(group)),
            *(cells.number(group[name]) for name in ("units", "respondents")),
            cells.share(group["rate"]),
            cells.number(group["partial"], 3),
            cells.number(group["shortfall"]),
            Cell("yes" if group["clear"] else "no"),
        )
        for group in groups
    ]
    columns = ("Group", "Units", "Responded", "Weighted response", "Partial", "Responses short", "Significant")
    note = "Responses short: about how many more would bring the group to the overall rate. Groups overlap."
    return Table("chase", "Groups to chase first", columns, rows, note)


def _cases_to_chase(wave: ReportedWave) -> list[Block]:
    """The follow-up's cells with cases still out, those that hold up the two-phase estimate first."""
    facts = wave.facts(FollowUpFacts)
    only = "A follow-up is drawn, so the two-phase estimate takes no later return but from the cases in follow-up.csv."
    out = [cell for cell in facts["cells"] if cell["answers"] < cell["selected"]]
    if not out:
        return [Text(f"{only} They have all answered, and nobody is left to chase.")]
    out.sort(key=lambda cell: (cell["cell"] not in facts["thin_cells"], cell["answers"] / cell["selected"]))
    rows = [
        (
            Cell(cell["cell"]),
            cells.number(cell["selected"]),
            *guarded(wave.settings.disclosure, cell["selected"], [cells.number(cell["selected"] - cell["answers"])]),
        )
        for cell in out
    ]
    table = Table("chase_cases", "Follow-up cases to chase", ("Cell", "Followed up", "Still to answer"), rows)
    return [Text(f"{only} Chase those, and no others."), table]


def _partials(wave: ReportedWave, partials: dict[tuple[str, str | None], dict[str, Row]]) -> list[Table]:
    def values(kinds: dict[str, Row], *parts: str) -> list[Cell]:
        return [
            _value(kinds[kind], part) if kind in kinds else NOT_APPLICABLE
            for kind in ("unconditional", "conditional")
            for part in parts
        ]

    variables, categories = [], []
    for (variable, category), kinds in partials.items():
        row = next(iter(kinds.values()))
        if category is None:
            variables.append((Cell(variable), *values(kinds, "value", "adjusted", "se")))
        else:
            shown = [cells.share(row["rate"]), *values(kinds, "value", "se")]
            shown = guarded(wave.settings.disclosure, row["units"], shown)
            categories.append((Cell(_group(row)), cells.number(row["units"]), *shown))
    note = f"Conditional partials hold the other variables fixed; 0 is ideal. {wave.facts(IndicatorsFacts)['partials']}"
    kinds_shown = ("Unconditional", "Conditional")
    wide = [f"{kind}{part}" for kind in kinds_shown for part in ("", ", adjusted", " SE")]
    narrow = [f"{kind}{part}" for kind in kinds_shown for part in ("", " SE")]
    tables = [
        Table(
            "partials_by_variable", "Partial indicators by variable", ("Variable", *wide), variables, note, folded=True
        ),
        Table(
            "partials_by_category",
            "Partial indicators by category",
            ("Group", "Units", "Weighted response", *narrow),
            categories,
            folded=True,
        ),
    ]
    return [table for table in tables if table.rows]
