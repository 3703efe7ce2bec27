"""Item response, imputation and outliers (SIMS A5 and A7)."""

from surveywave.data_contracts.suites.estimates import EstimatesFacts, ItemFacts
from surveywave.data_contracts.suites.weights import WeightsFacts
from surveywave.wording import counted

from ....documents import cells
from ....documents.cells import NOT_APPLICABLE, Cell, finite
from ....documents.content import Block, Section, Table, Text
from ..disclosure import few, guarded
from ..figures import ReportedFigure
from ..wave import ReportedWave, Row, capital

TITLE = "Items and imputation"


def imputed_share(wave: ReportedWave, headlines: list[ReportedFigure]) -> float | None:
    """The imputed share of the first headline's variable, unless too few values make it up."""
    items = {item["variable"]: item for item in wave.facts(EstimatesFacts).get("items", [])}
    for figure in headlines:
        name = figure.key["variable"]
        while name not in items and (variable := wave.settings.variables.get(name)) and variable.source:
            name = variable.source
        if name in items and not few(wave.settings.disclosure, items[name]["imputed"]):
            return finite(items[name]["a7_weighted"])
        break
    return None


def section(wave: ReportedWave) -> Section:
    if not wave.done("indicators") and not wave.done("estimates"):
        return Section("items", TITLE, [wave.absent("indicators")])
    items = wave.facts(EstimatesFacts).get("items", [])
    blocks: list[Block] = [Text(_lead(wave, items), "lead")] if items else []
    if wave.done("indicators"):
        blocks.append(_item_response(wave))
    blocks += [_imputation(wave, items), _outliers(wave, items)] if items else [wave.absent("estimates")]
    return Section("items", TITLE, blocks)


def _lead(wave: ReportedWave, items: list[ItemFacts]) -> str:
    imputed = sum(item["imputed"] for item in items)
    if not imputed:
        return "No value was imputed."
    lead = f"In all, {counted(imputed, 'value was', 'values were')} imputed."
    shown = [item for item in items if item["a7_weighted"] and not few(wave.settings.disclosure, item["imputed"])]
    if shown:
        most = max(shown, key=lambda item: item["a7_weighted"] or 0)
        name, share = wave.label(most["variable"]), cells.share(most["a7_weighted"])
        lead += f" That matters most for “{name}”, where imputation makes up {share} of the estimate."
    return lead


def _item_response(wave: ReportedWave) -> Table:
    found: dict[str, dict[str, Row]] = {}
    for row in wave.rows("indicators"):
        if row["indicator"].endswith(("item_response_rate", "bias_bound")):
            found.setdefault(row["variable"], {})[row["indicator"]] = row
    rows = []
    for variable, of in found.items():
        asked, answered = of["item_response_rate"]["units"], of["item_response_rate"]["respondents"]
        weighted = finite(of["weighted_item_response_rate"]["value"])
        rates = [
            cells.number(asked - answered),
            cells.ratio(asked - answered, asked),
            NOT_APPLICABLE if weighted is None else cells.share(1 - weighted),
        ]
        bound = cells.share(of["relative_bias_bound"]["value"]) if "relative_bias_bound" in of else NOT_APPLICABLE
        rules = wave.settings.disclosure
        shown = guarded(rules, asked, [*rates, *guarded(rules, answered, [bound])])
        rows.append((Cell(capital(wave.label(variable))), cells.number(asked), *shown))
    columns = ("Variable", "Asked", "Unanswered", "Item nonresponse", "Design-weighted", "Bias bound")
    note = (
        "Among the respondents to whom the question applies; a zero is an answer. The bias bound is the most that unit "
        "nonresponse could move the unadjusted mean, as a share of it, under the indicators' model."
    )
    return Table("item_response", "Item nonresponse (SIMS A5)", columns, rows, note)


def _imputation(wave: ReportedWave, items: list[ItemFacts]) -> Table:
    rows = [
        (
            Cell(capital(wave.label(item["variable"]))),
            cells.number(item["imputed"]),
            cells.share(item["a7"]),
            *guarded(wave.settings.disclosure, item["imputed"], [cells.share(item["a7_weighted"])]),
            cells.number(item["manual"]),
            cells.text(", ".join(f"{method.replace('_', ' ')} {n:,}" for method, n in item["by_method"].items() if n)),
        )
        for item in items
    ]
    columns = ("Variable", "Imputed", "Share of values", "Share of the estimate", "Set by hand", "Methods")
    note = (
        "Imputed values include those of take-alls that did not respond."
        if wave.facts(WeightsFacts)["fixed_missing"]
        else ""
    )
    return Table("imputation", "Imputation (SIMS A7)", columns, rows, note)


def _outliers(wave: ReportedWave, items: list[ItemFacts]) -> Block:
    variables = wave.settings.variables
    rows = [
        (
            Cell(capital(wave.label(item["variable"]))),
            cells.number(item["winsorised"]),
            # The effect of a few values is hidden, since it and the cut-off together would reveal them.
            *guarded(wave.settings.disclosure, item["winsorised"], [cells.share(item["winsorised_share"], 2)]),
        )
        for item in items
        if item["winsorised"] or (item["variable"] in variables and variables[item["variable"]].winsorise is not None)
    ]
    if not rows:
        return Text("Outlier treatment is not applicable: no variable is winsorised.")
    return Table("outliers", "Outliers", ("Variable", "Values winsorised", "Taken off the total"), rows)
