"""Weights: their spread at each step, the response model and the calibration."""

from itertools import pairwise

from surveywave.data_contracts.suites.propensity import PropensityFacts
from surveywave.data_contracts.suites.weights import WeightsFacts
from surveywave.wording import counted

from ....documents import cells
from ....documents.cells import CONFIDENTIAL, Cell
from ....documents.content import Block, Chart, Heading, Section, Table, Text
from ..disclosure import Total, few, guarded, hidden_parts
from ..wave import ReportedWave, Row
from . import respondents
from .sample import hidden_sizes

STEPS = {"design": "Design", "nonresponse": "After nonresponse", "calibrated": "After calibration"}
PERCENTILES = {"p1": "1st percentile", "p25": "25th", "p50": "Median", "p75": "75th", "p99": "99th"}
# Under πps a weight reveals its unit's size, so percentiles are rounded, and the outer ones need enough units
# to lie inside the extremes.
WEIGHT_DIGITS = 2
OUTER_PERCENTILES_FROM = 101
TOTAL_DIGITS = 6


def kish(wave: ReportedWave) -> float | None:
    return wave.facts(WeightsFacts)["stages"][-1]["kish"] if wave.done("weights") else None


def section(wave: ReportedWave) -> Section:
    facts = wave.facts(WeightsFacts)
    if not facts:
        return Section("weights", "Weights", [wave.absent("weights"), *_response_model(wave)])
    first, last = (cells.number(facts["stages"][position]["kish"], 2) for position in (0, -1))
    lead = (
        f"Kish's design effect is {first} for the design weights and {last} for the final weights. "
        "It measures unequal weights only, so judge each step against the one before."
    )
    blocks: list[Block] = [Text(lead, "lead"), Text(_extremes(wave, facts)), _steps(wave, facts)]
    if respondents.applies(wave):
        effective = counted(facts["stages"][-1]["effective_n"], "respondent")
        lead = f"Kish's design effect is {last}: the weights make the wave worth about {effective} with equal ones."
        blocks = [Text(lead, "lead"), _steps(wave, facts)]
    return Section("weights", "Weights", [*blocks, *_response_model(wave), *_calibration(wave, facts)])


def _extremes(wave: ReportedWave, facts: WeightsFacts) -> str:
    said = ["No weight is below 1."]
    if facts["below_one"]:
        negative = f"{facts['nonpositive']:,}" if facts["nonpositive"] else "none"
        said = [f"{counted(facts['below_one'], 'weight is', 'weights are')} below 1, with {negative} at or below 0."]
    floored = facts["floored"] and counted(facts["floored"], "propensity was", "propensities were")
    said.append(f"{floored or 'No propensity was'} raised to a floor.")
    if facts["fixed"]:
        said.append(f"{counted(facts['fixed'], 'take-all keeps', 'take-alls keep')} the weight 1.")
        if facts["fixed_missing"] and not few(wave.settings.disclosure, facts["fixed"]):
            said.append(f"Of those, {facts['fixed_missing']:,} did not respond and had to be imputed.")
    return " ".join(said)


def _steps(wave: ReportedWave, facts: WeightsFacts) -> Table:
    rows = []
    for step in facts["stages"]:
        if step["stage"] == "nonresponse" and respondents.applies(wave):
            continue
        spread = [
            CONFIDENTIAL
            if name in ("p1", "p99") and step["n"] < OUTER_PERCENTILES_FROM
            else cells.significant(step[name], WEIGHT_DIGITS)
            for name in PERCENTILES
        ]
        shown = guarded(wave.settings.disclosure, step["n"], [cells.number(step["sum"]), *spread])
        effect = cells.number(step["kish"], 2), cells.number(step["effective_n"])
        rows.append((Cell(STEPS[step["stage"]]), cells.number(step["n"]), *shown, *effect))
    columns = ("Weight", "Number", "Sum", *PERCENTILES.values(), "Kish deff", "Effective number")
    note = "Every line is about the units or members that have a final weight."
    return Table("weights", "The weights at each step", columns, rows, note)


def _response_model(wave: ReportedWave) -> list[Block]:
    facts, rules = wave.facts(PropensityFacts), wave.settings.disclosure
    if not facts or respondents.applies(wave):
        return []
    units = counted(facts["units"], "unit")
    said = f"The {facts['model']} model covers {units}, of which {facts['respondents']:,} responded."
    fit = facts.get("diagnostics", {})
    if fit.get("p01") is not None:
        said += f" The middle 98% of the respondents' propensities lie from {fit['p01']:.2f} to {fit['p99']:.2f}."
    if fit.get("auc") is not None:
        said += f" The area under the ROC curve is {fit['auc']:.2f}, where 0.5 means that it cannot tell who responds."
    if wave.facts(WeightsFacts).get("follow_up_propensities"):
        said += " For the follow-up's answers, the model is fitted again among its cases."
    elif wave.facts(WeightsFacts).get("alpha") == 0:
        said += " The weights rest on the follow-up, and do not use this model."
    blocks: list[Block] = [Heading("Response model"), Text(said)]
    if len(groups := facts.get("groups", [])) > 1:
        rows = [
            (
                cells.text(group["group"]),
                cells.number(group["units"]),
                *guarded(
                    rules, group["units"], [cells.number(group["respondents"]), cells.number(group["propensity"], 3)]
                ),
            )
            for group in groups
        ]
        columns = ("Group", "Units", "Responded", "Propensity")
        blocks.append(Table("response_groups", "Response groups", columns, rows, folded=True))
    balance = facts.get("balance", [])
    small = [row for row in balance if few(rules, row["units"]) and row["category"] is not None]
    if facts.get("coefficients") and facts["model"] != "tree":
        rows = []
        for term in facts["coefficients"]:
            hide = any(row["variable"] in term["term"] and row["category"] in term["term"] for row in small)
            shown = [CONFIDENTIAL if hide else cells.supported(term[part], term["se"]) for part in ("estimate", "se")]
            rows.append((Cell(term["term"]), *shown))
        blocks.append(Table("coefficients", "Coefficients", ("Term", "Coefficient", "SE"), rows, folded=True))
    if balance:
        rows = [
            (
                Cell(": ".join(filter(None, [row["variable"], row["category"]]))),
                *guarded(
                    rules, row["units"], [cells.number(row[part], 3, signed=True) for part in ("before", "after")]
                ),
            )
            for row in balance
        ]
        note = "How far the respondents' mean is from the sample's, in standard deviations; 0 is ideal."
        heads = ("Predictor", "Before adjustment", "After adjustment")
        blocks.append(Table("balance", "Balance of the predictors", heads, rows, note, folded=True))
    return blocks


def _calibration(wave: ReportedWave, facts: WeightsFacts) -> list[Block]:
    if facts["method"] is None:
        return [Heading("Calibration"), Text("Not applicable: the weights are not calibrated.")]
    margins = wave.rows("margins")
    said = f"The weights were calibrated to {counted(len(margins), 'total')} by the {facts['method']} method."
    if facts["bounds"]:
        lower, upper = facts["bounds"]
        said += (
            f" The bounds on g are {lower:g} and {upper:g}, with {counted(facts['at_bounds'], 'weight')} at a bound."
        )
    said += "".join(f" {note.text}" for note in wave.stages["weights"].notes if note.code == "weights_trimmed")
    return [Heading("Calibration"), Text(said), _histogram(facts), _margins(wave, margins)]


def _histogram(facts: WeightsFacts) -> Chart:
    edges, counts = facts["g_histogram"]["edges"], facts["g_histogram"]["counts"]
    decimals = max(2, cells.significant(edges[1] - edges[0], 1).decimals)
    rows = [
        (cells.number(low, decimals), cells.number(high, decimals), cells.number(n))
        for (low, high), n in zip(pairwise(edges), counts, strict=True)
    ]
    table = Table(
        "calibration_factors", "Number of weights by calibration factor, g", ("From", "To", "Weights"), rows, stubs=2
    )
    least, greatest = cells.number(facts["g_min"], decimals), cells.number(facts["g_max"], decimals)
    factors = f"factors from {least} to {greatest}" if str(least) != str(greatest) else f"a factor of {least}"
    marks = [("bound", bound) for bound in facts["bounds"] or ()]
    return Chart(
        "columns", f"Calibration multiplied the weights by {factors}", table, ["Weights"], ("From", "To"), marks
    )


def _margins(wave: ReportedWave, margins: list[Row]) -> Table:
    rules, hidden = wave.settings.disclosure, hidden_sizes(wave)
    # A margin that equals a stratum's hidden total size must be hidden too.
    sizes = {f"{row['size_total']:.9g}" for row in wave.rows("strata") if hidden.get(row["stratum"])}
    by_variable: dict[str, list[Row]] = {}
    for row in margins:
        by_variable.setdefault(row["variable"], []).append(row)
    rows = []
    for variable, parts in by_variable.items():
        totals = [Total(row["total"], row["units"], row["largest"], row["second"]) for row in parts]
        counts = all(row["largest"] in (0, 1) for row in parts)
        for row, hide in zip(parts, hidden_parts(rules, totals), strict=True):
            decimals = cells.significant(row["total"], TOTAL_DIGITS).decimals
            decimals = min(decimals, 0) if float(row["total"]).is_integer() else decimals
            target, before, achieved = (cells.number(row[name], decimals) for name in ("total", "before", "achieved"))
            sums = [target, *guarded(rules, row["units"], [before]), achieved]
            if not counts and (hide or f"{row['total']:.9g}" in sizes):
                sums = [CONFIDENTIAL] * 3
            name = Cell(": ".join(filter(None, [variable, row["category"]])))
            rows.append((name, *sums, cells.share(row["gap"], 4)))
    columns = ("Margin", "Target", "Before calibration", "Achieved", "Relative gap")
    return Table("margins", "Calibration totals", columns, rows, scaled=columns[1:4], folded=True)
