"""The follow-up of nonrespondents: what it cost, whom it converted, and what it changed."""

from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.wording import counted

from ....documents import cells
from ....documents.cells import CONFIDENTIAL, NOT_APPLICABLE, NOT_AVAILABLE, Cell
from ....documents.content import Block, Section, Table, Text
from ..disclosure import guarded
from ..figures import ReportedFigure, domain_title, title
from ..wave import ReportedWave, capital

TARGET = ("statistic", "variable", "category", "by", "domain")


def section(wave: ReportedWave, figures: list[ReportedFigure]) -> Section:
    return Section("follow_up", "Follow-up", _blocks(wave, figures))


def _blocks(wave: ReportedWave, figures: list[ReportedFigure]) -> list[Block]:
    facts = wave.facts(FollowUpFacts)
    if not facts.get("drawn"):
        if wave.settings.follow_up is None:
            return [Text("Not applicable: this survey has no follow-up of nonrespondents.")]
        if not facts:
            return [wave.absent("follow-up")]
        return [Text(f"Not applicable: no follow-up has been drawn. {facts.get('summary', '')}".strip())]
    lead = (
        f"Of {counted(facts['nonrespondents'], 'nonrespondent')}, {facts['selected']:,} were followed up, "
        f"and {facts['converted']:,} of those responded."
    )
    budget = f" of a budget of {cells.supported(facts['budget'], None)}" if facts["budget"] else ""
    said = [f"The cases cost {cells.supported(facts['cost'], None)}{budget}."]
    if facts["provisional"]:
        said.append("Too few have answered for the two-phase estimate, so the one-phase estimates stand.")
    else:
        said.append("Those who answered stand for the nonrespondents of their cells in the estimates.")
    rates = [cells.share(rate) for rate in (facts.get("response_rate_before"), facts["response_rate_after"])]
    if not rates[0].symbol:
        said.append(f"The response rate was {rates[0]} at the draw and is now {rates[1]}.")
    r = [cells.number(value, 2) for value in (facts.get("r_indicator_before"), facts["r_indicator_after"])]
    if not (r[0].symbol or r[1].symbol):
        said.append(f"The R-indicator was {r[0]} and is now {r[1]}.")
    tables = [_cells(wave, facts), _precision(wave, facts, figures), _differences(wave, facts)]
    return [Text(lead, "lead"), Text(" ".join(said)), *(table for table in tables if table.rows)]


def _cells(wave: ReportedWave, facts: FollowUpFacts) -> Table:
    rows = []
    for cell in [{**facts, "cell": "All"}, *facts["cells"]]:
        converted = [cells.number(cell["converted"]), cells.ratio(cell["converted"], cell["selected"])]
        counts = cells.number(cell["nonrespondents"]), cells.number(cell["selected"])
        rows.append((Cell(cell["cell"]), *counts, *guarded(wave.settings.disclosure, cell["selected"], converted)))
    columns = ("Cell", "Nonrespondents", "Followed up", "Converted", "Conversion rate")
    return Table("follow_up_cells", "Cases by cell", columns, rows, total=True)


def _precision(wave: ReportedWave, facts: FollowUpFacts, figures: list[ReportedFigure]) -> Table:
    unrestricted = {entry.name for entry in wave.settings.estimates if not entry.where and entry.of != "units"}
    plain = [figure for figure in figures if figure.key["name"] in (None, *unrestricted)]
    realised = {tuple(figure.key[part] for part in TARGET): figure.cv for figure in plain}
    rows = []
    for domain in facts["domains"]:
        key = {"name": None, "q": None, "denominator": None, **domain}
        now = realised.get(tuple(domain[part] or None for part in TARGET), NOT_AVAILABLE)
        target = NOT_APPLICABLE if domain["cv_target"] is None else cells.share(domain["cv_target"])
        planned = [
            CONFIDENTIAL if now == CONFIDENTIAL else cells.share(domain[cv]) for cv in ("cv_before", "cv_expected")
        ]
        rows.append((Cell(title(wave, key)), Cell(domain_title(wave, key)), target, *planned, now))
    note = (
        "The CV before assumes that nonrespondents resemble respondents. The follow-up drops that assumption, "
        "so its CV can be the larger one."
    )
    columns = ("Figure", "Domain", "Target CV", "CV before", "CV expected", "CV now")
    return Table("follow_up_precision", "Precision, planned and reached", columns, rows, note, stubs=2)


def _differences(wave: ReportedWave, facts: FollowUpFacts) -> Table:
    # The two groups' means are left out: they have not been through the dominance rule.
    rows = [
        (
            Cell(": ".join(filter(None, [capital(wave.label(row["variable"])), row["category"]]))),
            Cell(row["measure"]),
            cells.number(row["respondents"]),
            cells.share(row["relative"], 0, signed=True),
            Cell("yes" if row["significant"] else "no"),
        )
        for row in facts["differences"]
    ]
    columns = ("Variable", "Measure", "Converted", "Difference", "Significant")
    note = "A significant difference is a sign of nonresponse bias in an estimate from first respondents alone."
    return Table("follow_up_differences", "The converted beside the first respondents", columns, rows, note, stubs=2)
