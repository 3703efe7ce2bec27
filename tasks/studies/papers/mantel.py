"""A study of Mantel and Hidiroglou's follow-up allocation for domains, for which their paper gives no figures."""

from dataclasses import dataclass, replace

import pandas as pd

from ...documents.cells import number, text
from ...documents.content import Document, Section, Table, Text
from ...engine.batches import Arrays, Runner, batch_count, joined, runs_in
from . import mantel_study
from .comparison import beside, comparison, differences, printed_figures
from .mantel_study import UNEVEN, Study

RUNS = 1000
BATCH = 25
ALPHAS = (0.0, 0.5, 1.0)
CASES = {
    "srs": ("SRS, all answer the follow-up", Study(pps=False, rate=1), (0.0,)),
    "unknown": ("The same, domains known for respondents only", Study(pps=False, rate=1, domains_known=False), (0.0,)),
    "pareto": ("Pareto, 60% answer the follow-up", Study(), ALPHAS),
    "informative": ("The same, first response depends on y", Study(kappa=0.5), ALPHAS),
    "even": ("Domains of 40, 30 and 30%", replace(UNEVEN, shares=Study().shares), (0.0,)),
    "uneven": ("Domains of 55, 30 and 15%", UNEVEN, (0.0,)),
}
MEASURES = {
    "cases": ("Calls", 1),
    "bias": ("Bias %", 1),
    "cv": ("CV %", 2),
    "ratio": ("Estimated / true variance", 2),
    "coverage": ("Coverage %", 1),
}


@dataclass(frozen=True)
class Batch:
    runs: int

    def __call__(self, batch: int) -> Arrays:
        count = len(runs_in(batch, self.runs, BATCH))
        rows = pd.concat(
            mantel_study.simulate(study, count, [seed, batch], alphas, study.budget is not None).assign(case=case)
            for seed, (case, (_, study, alphas)) in enumerate(CASES.items())
        )
        return {name: rows[name].to_numpy(str if name in ("case", "estimator") else float) for name in rows}


def simulate(run: Runner, runs: int) -> pd.DataFrame:
    """The measures by case and estimator, which is the composite's α as text, or "proportional"."""
    rows = pd.DataFrame(joined(run(Batch(runs), batch_count(runs, BATCH))))
    return pd.concat({case: mantel_study.summarise(rows[rows["case"] == case].drop(columns="case")) for case in CASES})


def document(ours: pd.DataFrame, runs: int) -> Document:
    reference = printed_figures("mantel", ["case", "estimator"])
    followed, modelled = ours.loc["informative", "0.0"], ours.loc["informative", "1.0"]
    lead = (
        f"Where response depends on y itself, the follow-up leaves a bias of {followed['bias']:+.1f}% and its "
        f"intervals cover {followed['coverage']:.0f}%; a response model alone leaves {modelled['bias']:+.1f}% and "
        f"covers {modelled['coverage']:.0f}%."
    )
    design = (
        "Each run draws 200 units in each of three strata from 6,000, of which about half respond. It forecasts the "
        "variances, allocates the follow-up, draws it, and weights. Figures are means over three domain totals. α is "
        "the share of the weight that comes from a logit model instead of the follow-up (the paper's section 6)."
    )
    targets = Table(
        "targets",
        "The cheapest follow-up for a CV of 7%: ours (a separate implementation)",
        ["Case", "α", *(label for label, _ in MEASURES.values())],
        [
            [
                text(CASES[case][0]),
                text(f"{float(alpha):g}"),
                *(beside(ours.loc[(case, alpha), name], row[name], places) for name, (_, places) in MEASURES.items()),
            ]
            for (case, alpha), row in reference.iterrows()
        ],
        f"The Monte Carlo error of one domain's CV is about {7 / (2 * runs) ** 0.5:.2f}, and of its coverage "
        f"{100 * (0.93 * 0.07 / runs) ** 0.5:.1f}.",
        stubs=2,
    )
    budget = Table(
        "budget",
        "A budget of 150 calls, allocated for the domains or in proportion to the nonrespondents",
        ["Case", "Allocation", "Mean CV %", "Worst CV %", "Coverage %"],
        [
            [
                text(CASES[case][0]),
                text(label),
                number(row["cv"], 2),
                number(row["worst"], 2),
                number(row["coverage"], 1),
            ]
            for case in ("even", "uneven")
            for estimator, label in (("0.0", "For the domains"), ("proportional", "Proportional"))
            for row in [ours.loc[case, estimator]]
        ],
        stubs=2,
    )
    sections = [
        Section("tables", "Results", [Text(lead, "lead"), Text(design), targets, budget]),
        differences(*DIFFERENCES),
    ]
    return comparison("Mantel and Hidiroglou", "Non-response follow-up allocation for domains", runs, sections)


DIFFERENCES = (
    (
        "No printed figures",
        "The paper gives formulas only. The figures in brackets come from a separate implementation of this study, "
        "made for this project, with at least 15,000 runs.",
    ),
    (
        "The CV misses its target",
        "The allocation rests on a forecast made before any nonrespondent is seen, and a target that cannot be met "
        "is relaxed. The forecast is worst where response depends on y.",
    ),
    (
        "The variance with α above 0",
        "The separate implementation takes the logit's propensities as known. The pipeline linearises through the "
        "fit, so where response depends on y its variance is nearer the true one, and its intervals, being shorter, "
        "cover a biased estimate less often.",
    ),
    (
        "Coverage below 95%",
        "y is skewed and the cells are small, so a low estimate comes with a small error. The intervals here are ±1.96 "
        "standard errors, like the separate implementation's; a survey's own have fewer degrees of freedom.",
    ),
)
