"""The simulation of Shlomo et al. (2009), section 7: the R-indicator and q² in samples from a census."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from surveywave.estimation.indicators.indicator_design import Layout
from surveywave.estimation.indicators.r_indicator import Spread, q2
from surveywave.estimation.indicators.representativeness import adjusted_root, r_from_deviation
from surveywave.estimation.response.predictors import ModelMatrix, model_matrix
from surveywave.estimation.response.propensity import fit_propensity

from ...documents.cells import number, text
from ...documents.content import Block, Document, Section, Table, Text
from ...engine.batches import Arrays, Runner, batch_count, joined, runs_in
from .census import PREDICTORS, SEED, census
from .comparison import beside, comparison, differences, printed_figures

RUNS = 500
BATCH = 10
FRACTIONS = {"1:200": 200, "1:100": 100, "1:50": 50}
SMALL = {"household": ("persons",), "individual": ("persons", "sex", "age")}
CROSSED = "persons:locality:children:region"
KEYS = ["survey", "model", "fraction"]
MEASURES = ["n", "r", "r_adjusted", "q2", "q2_adjusted"]
MODELS = {
    "full": "True model",
    "small": "Smaller model",
    "one tree": "One tree for all samples",
    "own tree": "A tree for each sample",
    "crossed": "Saturated classes",
}


@cache
def predictors(survey: str, model: str) -> ModelMatrix:
    """A model's matrix for the cells of the census."""
    whole = census(survey)
    if model == "one tree":
        responded = np.random.default_rng(SEED + 1).random(len(whole.cell)) < whole.propensity[whole.cell]
        leaves = fit_propensity(predictors(survey, "own tree").take(whole.cell), responded, model="tree").leaves
        assert leaves is not None
        leaf = np.zeros(len(whole.cells), dtype=int)
        leaf[whole.cell] = leaves.codes
        return model_matrix(pd.DataFrame({"leaf": leaf}), ["leaf"])
    names = {"full": PREDICTORS[survey], "small": SMALL[survey], "own tree": list(whole.cells), "crossed": [CROSSED]}
    return model_matrix(whole.cells, names[model])


def indicators(
    matrix: ModelMatrix, responded: np.ndarray, weight: np.ndarray, layout: Layout | None, model: str = "logit"
) -> list[float]:
    """R and q², unadjusted and adjusted, as the pipeline has them. Only a logit gets q², or an adjustment."""
    fit = fit_propensity(matrix, responded, model=model, weight=weight, merge_classes=False)
    deviation = Spread(fit, weight, layout if model == "logit" else None).deviation()
    r = [r_from_deviation(value, weight.sum()) for value in (deviation.value, adjusted_root(deviation))]
    if model != "logit":
        return [*r, np.nan, np.nan]
    influence = q2(fit_propensity(matrix, responded, model="reciprocal", weight=weight), weight, layout)
    return [*r, influence.value, np.maximum(influence.value - influence.bias, 0)]


def in_census(survey: str, model: str) -> list[float]:
    """The model fitted to the whole census: each cell enters as a respondent and a nonrespondent, by their shares."""
    whole = census(survey)
    rows, weight = np.tile(np.arange(len(whole.cells)), 2), np.array([whole.propensity, 1 - whole.propensity])
    responded = np.arange(len(rows)) < len(whole.cells)
    figures = indicators(predictors(survey, model).take(rows), responded, (weight * whole.counts).ravel(), None)
    return [len(whole.cell), *figures]


@dataclass(frozen=True)
class Batch:
    runs: int
    surveys: tuple[str, ...] = tuple(PREDICTORS)
    fractions: tuple[str, ...] = (*FRACTIONS, "by stratum")

    def __call__(self, batch: int) -> Arrays:
        rows = [row for run in runs_in(batch, self.runs, BATCH) for row in self._run(run)]
        return {"keys": np.array([key for key, _ in rows]), "figures": np.array([figures for _, figures in rows])}

    def _run(self, run: int) -> Iterator[tuple[tuple[str, str, str], list[float]]]:
        for survey in self.surveys:
            for fraction in self.fractions:
                if fraction not in FRACTIONS and survey == "household":
                    continue
                rng = np.random.default_rng([SEED, run, list(PREDICTORS).index(survey), FRACTIONS.get(fraction, 0)])
                cell, weight, stratum = draw(survey, fraction, rng)
                responded = rng.random(len(cell)) < census(survey).propensity[cell]
                layout = Layout.of(1 - 1 / weight, stratum)
                models = list(MODELS)[: 1 if stratum is not None else 2 if survey == "individual" else None]
                for model in models:
                    link = {"one tree": "linear", "crossed": "linear", "own tree": "tree"}.get(model, "logit")
                    figures = indicators(predictors(survey, model).take(cell), responded, weight, layout, link)
                    yield (survey, model, fraction), [len(cell), *figures]


def draw(survey: str, fraction: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The cells, weights and strata of a simple random sample, or of Table 3's sample by size of household."""
    if fraction in FRACTIONS:
        parts = [(census(survey).cell, FRACTIONS[fraction])]
    else:
        parts = list(zip(_by_household_size(survey), FRACTIONS.values(), strict=True))
    drawn = [rng.choice(cells, round(len(cells) / step), replace=False) for cells, step in parts]
    stratum = np.repeat(np.arange(len(parts)), [len(sample) for sample in drawn])
    weight = np.array([len(cells) / len(sample) for (cells, _), sample in zip(parts, drawn, strict=True)])
    return np.concatenate(drawn), weight[stratum], stratum if len(parts) > 1 else None


@cache
def _by_household_size(survey: str) -> list[np.ndarray]:
    whole = census(survey)
    stratum = np.minimum(whole.cells["persons"].to_numpy(), 2)[whole.cell]
    return [whole.cell[stratum == h] for h in range(3)]


def results(run: Runner, job: Batch) -> pd.DataFrame:
    """Means over the runs, their Monte Carlo errors in `*_error`, and the census's own figures."""
    found = joined(run(job, batch_count(job.runs, BATCH)))
    keys = pd.MultiIndex.from_arrays(list(found["keys"].T), names=KEYS)
    groups = pd.DataFrame(found["figures"], index=keys, columns=MEASURES).groupby(KEYS)
    truths = {
        (survey, model, "census"): in_census(survey, model) for survey in job.surveys for model in ("full", "small")
    }
    whole = pd.DataFrame(truths.values(), index=pd.MultiIndex.from_tuples(truths, names=KEYS), columns=MEASURES)
    return pd.concat([groups.mean().join(groups.sem().add_suffix("_error")), whole]).sort_index()


def simulate(run: Runner, runs: int) -> pd.DataFrame:
    return results(run, Batch(runs))


def document(ours: pd.DataFrame, runs: int) -> Document:
    printed = printed_figures("shlomo", KEYS).reindex(index=ours.index, columns=MEASURES)
    headings = {"r": "R", "r_adjusted": "adjusted R", "q2": "q²", "q2_adjusted": "adjusted q²"}

    def table(count: int, survey: str, models: list[str], measures: list[str], fractions: list[str]) -> Table:
        columns = [(model, measure) for model in models for measure in measures]
        rows = [
            [
                text(fraction.capitalize()),
                number(ours.loc[(survey, "full", fraction), "n"]),
                *(
                    beside(ours.loc[(survey, m, fraction), name], printed.loc[(survey, m, fraction), name], 4)
                    for m, name in columns
                ),
            ]
            for fraction in fractions
        ]
        error = max(
            ours.loc[(survey, m, f), f"{measures[0]}_error"] for m in models for f in set(fractions) - {"census"}
        )
        return Table(
            f"table_{count}",
            f"Table {count}. Mean {headings[measures[0]]} in the {survey} survey: ours (printed)",
            ["Sample", "n", *(f"{MODELS[model]}, {headings[measure]}" for model, measure in columns)],
            rows,
            f"The Monte Carlo error is at most {error:.4f}.",
        )

    both, r, q, samples = ["full", "small"], ["r", "r_adjusted"], ["q2", "q2_adjusted"], [*FRACTIONS, "census"]
    least, truth = ours.loc["individual", "full", "1:200"], ours.loc[("individual", "full", "census"), "r"]
    lead = (
        f"In the smallest sample of individuals R averages {least['r']:.4f} for a true {truth:.4f}, and "
        f"{least['r_adjusted']:.4f} once adjusted (printed: 0.8537, 0.8767 and 0.8775)."
    )
    blocks: list[Block] = [
        Text(lead, "lead"),
        Text(
            "The paper's census is not public, so only the pattern can agree: R is biased down and q² up, less so in "
            "larger samples; the adjustment removes the bias; and a smaller model overstates R."
        ),
        table(1, "household", both, r, samples),
        table(2, "individual", both, r, samples),
        table(3, "individual", ["full"], r, ["by stratum", "census"]),
        table(4, "household", ["one tree", "own tree", "crossed"], ["r"], list(FRACTIONS)),
        table(5, "household", both, q, samples),
        table(6, "individual", both, q, samples),
    ]
    sections = [Section("tables", "Tables 1 to 6", blocks), differences(*DIFFERENCES)]
    return comparison(
        "Shlomo, Skinner, Schouten, Bethlehem and Zhang (2009)",
        "Statistical properties of R-indicators",
        runs,
        sections,
    )


DIFFERENCES = (
    (
        "The census",
        "It is generated with the paper's number of households, predictors, response rates and true R, so the true "
        "model's R in the census agrees by construction. The predictors' effects are invented, and they decide how "
        "much the smaller models miss.",
    ),
    (
        "Table 4",
        "The pipeline's tree splits only where the gain is more than noise, so it has few leaves and little bias. "
        "The paper calls its trees saturated. The last column, with a class for every combination of household size, "
        "locality, children and region, shows a bias of the printed kind.",
    ),
    (
        "Table 6",
        "To first order q² is (1 − R)²/(4·rate⁴), which for the paper's own R and response rate is 0.0103. It prints "
        "0.0072, and its mean at 1:50 is below that. The paper has no adjusted q² in its tables.",
    ),
)
