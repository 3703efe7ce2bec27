"""Editing: what failed, what was changed, what is still open, and what each does to the headlines."""

from surveywave.data_contracts.suites.editing import EditingFacts, RuleFacts
from surveywave.wording import counted

from ....documents import cells
from ....documents.cells import NOT_APPLICABLE, Cell
from ....documents.content import Block, Section, Table, Text
from ..edits import effects_on, shown_effect
from ..figures import ReportedFigure, headline_title
from ..wave import ReportedWave

TITLE = "Editing"
METHODS = {
    "thousands": "Divided by 1,000",
    "days": "Scaled to the wave's days",
    "shared": "Shared among a group's units",
    "manual": "Set by an editor",
    "skipped": "Set aside by a filter",
    "deduced": "Deduced from a rule",
    "prorated": "Prorated to their total",
    "total": "Replaced by the sum of their parts",
}
NO_EFFECT_KNOWN = ("skipped", "deduced")


def section(wave: ReportedWave, headlines: list[ReportedFigure]) -> Section:
    if not wave.done("editing"):
        return Section("editing", TITLE, [wave.absent("editing")])
    facts = wave.facts(EditingFacts)
    measured = [figure for figure in headlines if not figure.key["category"] and figure.key["q"] is None]
    blocks: list[Block] = [Text(_lead(wave, facts), "lead")]
    if facts["open"] and measured:
        blocks.append(_open(wave, measured))
    if facts["methods"].keys() & METHODS.keys():
        blocks.append(_changes(wave, facts, measured))
    if facts["rules"]:
        blocks.append(_rules(facts["rules"]))
    return Section("editing", TITLE, blocks)


def _lead(wave: ReportedWave, facts: EditingFacts) -> str:
    said = [f"Editing changed {counted(facts['changed'], 'value')}." if facts["changed"] else "No value was changed."]
    if confirmed := facts["methods"].get("confirmed"):
        said.append(f"An editor confirmed {counted(confirmed, 'odd value')}.")
    if facts["open"]:
        values, units = counted(facts["open"], "value"), counted(facts["open_units"], "unit")
        said.append(f"The review lists {values} of {units} as open; an open value stays in the figures.")
    elif any(variable.type == "number" for variable in wave.settings.variables.values()):
        said.append("No value is open for review.")
    return " ".join(said)


def _open(wave: ReportedWave, headlines: list[ReportedFigure]) -> Table:
    rows = []
    for figure in headlines:
        effects, found = effects_on(wave, figure), []
        for row in (effects.get("raise"), effects.get("lower")):
            found += [cells.number(row["units"]), shown_effect(wave, figure, row)] if row else [Cell(0), NOT_APPLICABLE]
        rows.append((Cell(headline_title(wave, figure.key)), *found))
    columns = ("Headline", "Units that raise it", "Raised by", "Units that lower it", "Lowered by")
    note = "Each effect compares the open values with their expected ones, and is reckoned before calibration."
    return Table("open_values", "What the open values do to the headlines", columns, rows, note)


def _changes(wave: ReportedWave, facts: EditingFacts, headlines: list[ReportedFigure]) -> Table:
    effects, rows = [effects_on(wave, figure) for figure in headlines], []
    for method in (method for method in METHODS if method in facts["methods"]):
        unmoved = NOT_APPLICABLE if method in NO_EFFECT_KNOWN else cells.share(0)
        moved = [
            shown_effect(wave, figure, of[method]) if method in of else unmoved
            for figure, of in zip(headlines, effects, strict=True)
        ]
        rows.append((Cell(METHODS[method]), cells.number(facts["methods"][method]), *moved))
    columns = ("Change", "Values", *(f"{headline_title(wave, figure.key)} without it" for figure in headlines))
    note = "How far each headline would be off without the change, reckoned before calibration." if headlines else ""
    return Table("changes_made", "Changes to the returns", columns, rows, note)


def _rules(rules: list[RuleFacts]) -> Table:
    rows = [
        (Cell(rule["check"]), *map(cells.number, (rule["checked"], rule["failed"], rule["mended"], rule["beyond"])))
        for rule in rules
    ]
    columns = ("Rule", "Returns checked", "Failed", "Mended", "Beyond the tolerance")
    return Table("rules", "Edit rules", columns, rows, "Counted after the automatic corrections and manual values.")
