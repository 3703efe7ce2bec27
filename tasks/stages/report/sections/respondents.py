"""What the report says in place of a sample, response rates and a response model, where there are only respondents."""

from surveywave.data_contracts.suites.responses import ResponsesFacts
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.data_contracts.suites.weights import WeightsFacts
from surveywave.wording import counted

from ....documents import cells
from ....documents.cells import Cell
from ....documents.content import Block, Section, Table, Text
from ..disclosure import guarded
from ..wave import ReportedWave, Row

ASSUMED = (
    "The respondents were not drawn with known probabilities. Standard errors and intervals assume that they are an "
    "independent random sample within the groups that the weights balance, and measure nothing else: any other "
    "difference between those who answer and those who do not is a bias that they leave out."
)


def applies(wave: ReportedWave) -> bool:
    return wave.facts(SampleFacts).get("design", wave.settings.sample.design) == "respondents"


def sample(wave: ReportedWave) -> Section:
    lead = "The returns are all there is: no frame, no sample list, and new people in each wave."
    blocks: list[Block] = [Text(lead, "lead"), Text(ASSUMED)]
    if wave.facts(WeightsFacts).get("sample_scale"):
        blocks.append(
            Text("No population size is given, so the weights serve for shares and means, and not for totals.")
        )
    return Section("sample", "Frame and sample", blocks)


def response_lead(facts: ResponsesFacts) -> Text:
    responded = facts["outcomes"]["complete"] + facts["outcomes"]["partial"]
    others = f" The returns have {counted(facts['units'] - responded, 'other id')}, with no usable answers."
    said = f"The wave has {counted(responded, 'respondent')}." + others * (facts["units"] > responded)
    return Text(f"{said} There is no response rate, since there is no sample to count them against.", "lead")


def representativeness(wave: ReportedWave, model: str) -> list[Block]:
    r, cv = wave.indicator("r_indicator"), wave.indicator("max_bias")
    if cells.finite(cv.get("value")) is None:
        return [Text("Not applicable: there are no margins, or none that can be met, to hold the respondents against.")]
    bound = (
        f"Under {model}, the propensities' CV is {_shown(cv)}. That is the most, in standard deviations, by which "
        "these differences could bias an unweighted mean. The weights remove them; others are not measured."
    )
    if cells.finite(r.get("value")) is None:
        lead = "There is no R-indicator, which needs the number of people invited: `n` in [sample]."
    else:
        lead = f"The population-based R-indicator is {_shown(r)}, where 1 is fully representative."
        bound += f" R takes the {r['units']:,} who were invited as a simple random sample of the population."
    return [Text(lead, "lead"), Text(bound), *_profile(wave)]


def _shown(row: Row) -> str:
    return (
        f"{row['value']:.2f} (95% interval {cells.span(cells.number(row['lower'], 2), cells.number(row['upper'], 2))})"
    )


def _profile(wave: ReportedWave) -> list[Table]:
    rows, categorical = [], set(wave.settings.weighting.categories)
    margins = [row for row in wave.rows("margins") if row["variable"] in categorical]
    for row in margins:
        before, total = (
            sum(m[part] for m in margins if m["variable"] == row["variable"]) for part in ("before", "total")
        )
        shown = [cells.number(row["units"]), cells.share(row["before"] / before)]
        name = Cell(f"{row['category']} ({wave.label(row['variable'])})")
        rows.append((name, *guarded(wave.settings.disclosure, row["units"], shown), cells.share(row["total"] / total)))
    columns = ("Group", "Respondents", "Their share", "Target")
    return [Table("profile", "The respondents beside their targets", columns, rows)] if rows else []
