"""The simulation of Dihidar (2014), section 4: mean weekly wages in a stratum of the labour force population."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import ceil
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import DataError, SettingsError, SurveyError
from surveywave.estimation.papers.propensity_mean import (
    PropensityMean,
    composite_mean,
    fitted_propensity_mean,
    known_propensity_mean,
    size_first_design,
    size_first_sample,
)
from surveywave.estimation.response.predictors import ModelMatrix, model_matrix
from surveywave.estimation.sampling.design import Design

from ...documents.cells import number, text
from ...documents.content import Block, Document, Section, Table, Text
from ...engine.batches import Arrays, Runner, batch_count, joined, runs_in
from ...files.reader import read_table
from .comparison import NORMAL_95, beside, comparison, differences, printed_figures

RUNS = 3000
SEED = 2014
BATCH = 50
COLUMNS = ["age", "race", "sex", "HoursPerWk", "WklyWage"]
UNITS, MEAN = 210, 283.457143  # of the paper's population
LEAST_UNITS = 100
SCHEMES = {"midzuno": "Midzuno's scheme", "brewer": "the modified Brewer scheme"}
SHARES = tuple(f"0.{digit}" for digit in range(1, 10))  # Tables 2 and 4 give λ to Bethlehem's end
LABELS = {
    "known": "Known propensities",
    "uniform": "Uniform",
    "logit": "Logit",
    "probit": "Probit",
    "population": "Bethlehem",
    "composite": "Composite, λ from the difference",
    "as printed": "Uniform, response formula as printed",
}
ESTIMATORS = (*LABELS, *SHARES)
MEASURES = {
    "coverage": ("ACP", 1),
    "length": ("AL", 1),
    "cv": ("SimCV", 2),
    "bias": ("rB", 2),
    "rmse": ("rRMSE", 2),
    "variance_bias": ("rB(v)", 0),
}


def read_population(path: Path | None) -> pd.DataFrame:
    """The rows of stratum h = 1, or all rows if there is no such column."""
    fix = f"give the labor data of the R package PracTools with --population FILE; it needs {', '.join(COLUMNS)}"
    if path is None or not path.is_file():
        what = "Dihidar's study needs her population as a file" if path is None else f"{path} is not a file"
        raise SettingsError("--population", what, fix)
    loaded = read_table(path, FileOptions(), name=path.name, columns=COLUMNS, optional=["h"], numbers=[*COLUMNS, "h"])
    units = loaded.table.to_pandas()
    units = (units[units["h"] == 1] if "h" in units else units)[COLUMNS]
    if len(units) < LEAST_UNITS:
        raise DataError(path.name, f"has {len(units)} people in stratum h = 1, and {LEAST_UNITS} are needed", fix)
    sound = np.isfinite(units).all(axis=1) & (units["HoursPerWk"] > 0) & units[["race", "sex"]].isin([1, 2]).all(axis=1)
    if not sound.all():
        what = f"{(~sound).sum():,} rows have a blank, no hours of work, or a race or sex not coded 1 or 2"
        raise DataError(path.name, what, fix)
    return units.sort_values(COLUMNS, ignore_index=True)


def propensities(units: pd.DataFrame, *, as_printed: bool = False) -> np.ndarray:
    """Her response model with race and sex as 0 and 1 and the usual sign, or with the file's codes and her sign."""
    shift = 0 if as_printed else 1
    eta = -1.65 + 0.5 * (units["race"] - shift) + 0.08 * (units["sex"] - shift) + 0.05 * units["age"]
    return expit((-eta if as_printed else eta).to_numpy())


@dataclass(frozen=True)
class Batch:
    runs: int
    rows: Sequence[Sequence[float]]  # of the population, in the order of COLUMNS
    schemes: tuple[str, ...] = tuple(SCHEMES)

    def __call__(self, batch: int) -> Arrays:
        """By scheme, runs × estimators × (mean, plug-in variance, variance, interval's ends); NaN with no fit."""
        units = pd.DataFrame(self.rows, columns=COLUMNS)
        y, rho, printed_rho = units["WklyWage"].to_numpy(), propensities(units), propensities(units, as_printed=True)
        full, by_sex = model_matrix(units, ["sex"], ["age"]), model_matrix(units, ["sex"], population=units)
        numbers, results = runs_in(batch, self.runs, BATCH), {}
        for scheme in self.schemes:
            design = size_first_design(units["HoursPerWk"], ceil(0.15 * len(y)), scheme)
            found = results[scheme] = np.full((len(numbers), len(ESTIMATORS), 5), np.nan)
            for row, run in enumerate(numbers):
                rng = np.random.default_rng([SEED, list(SCHEMES).index(scheme), run])
                s, drawn = size_first_sample(design, rng)
                luck, means = rng.random(len(s)), {}
                with suppress(SurveyError):
                    observed = np.where(luck < rho[s], y[s], np.nan)
                    means = _means(observed, drawn, len(y), rho[s], full.take(s), by_sex.take(s))
                with suppress(SurveyError):
                    observed = np.where(luck < printed_rho[s], y[s], np.nan)
                    means["as printed"] = fitted_propensity_mean(observed, drawn, units=len(y))
                for name, mean in means.items():
                    figures = (mean.value, mean.plug_in_variance, mean.variance, *mean.interval())
                    found[row, ESTIMATORS.index(name)] = figures
        return results


def _means(
    y: np.ndarray, design: Design, units: int, rho: np.ndarray, full: ModelMatrix, by_sex: ModelMatrix
) -> dict[str, PropensityMean]:
    means = {"known": known_propensity_mean(y, design, rho, units=units)}
    for model, predictors in (("uniform", None), ("logit", full), ("probit", full), ("population", by_sex)):
        means[model] = fitted_propensity_mean(y, design, model, predictors, units=units)
    ends = means["population"], means["uniform"]
    means["composite"] = composite_mean(*ends)
    return means | {share: composite_mean(*ends, 1 - float(share)) for share in SHARES}


def simulate(run: Runner, runs: int, units: pd.DataFrame, schemes: tuple[str, ...] = tuple(SCHEMES)) -> pd.DataFrame:
    """The measures of her section 4.2 by scheme and estimator, and two of them again for the pipeline's variance."""
    found = joined(run(Batch(runs, units.to_numpy().tolist(), schemes), batch_count(runs, BATCH)))
    truth, rows = units["WklyWage"].mean(), {}
    for scheme, results in found.items():
        for name, figures in zip(ESTIMATORS, results.transpose(1, 0, 2), strict=True):
            mean, plug_in, variance, lower, upper = figures[np.isfinite(figures).all(axis=1)].T
            if len(mean) < 2:
                what = "the response models could be fitted in fewer than two runs"
                raise DataError("--population", what, "give a population with both sexes and ages in years")
            margin = NORMAL_95 * np.sqrt(np.maximum(plug_in, 0))
            rows[scheme, name] = {
                "runs": len(mean),
                "coverage": 100 * np.mean(np.abs(mean - truth) <= margin),
                "length": 2 * margin.mean(),
                "cv": 100 * mean.std() / abs(truth),
                "bias": 100 * (mean.mean() - truth) / abs(truth),
                "rmse": 100 * np.sqrt(np.mean((mean - truth) ** 2)) / abs(truth),
                "variance_bias": 100 * (plug_in.mean() / mean.var() - 1),
                "our_variance_bias": 100 * (variance.mean() / mean.var() - 1),
                "our_coverage": 100 * np.mean((lower <= truth) & (truth <= upper)),
            }
    return pd.DataFrame.from_dict(rows, orient="index").sort_index()


def document(ours: pd.DataFrame, runs: int, units: pd.DataFrame) -> Document:
    printed, models = printed_figures("dihidar", ["scheme", "estimator"]), ["uniform", "logit", "population"]
    fitted, mean = ours.loc[(slice(None), models), :], units["WklyWage"].mean()
    lead = (
        f"With fitted propensities the paper's variance estimator is off by {fitted['variance_bias'].min():+.0f}% to "
        f"{fitted['variance_bias'].max():+.0f}% (printed: +132% to +219%), and the pipeline's by "
        f"{fitted['our_variance_bias'].min():+.0f}% to {fitted['our_variance_bias'].max():+.0f}%."
    )
    blocks: list[Block] = [Text(lead, "lead")]
    if len(units) != UNITS or abs(mean - MEAN) > 1e-5:
        what = f"This is not the paper's population: it has {len(units):,} people and a mean wage of {mean:,.2f}"
        blocks.append(Text(f"{what}, where hers has {UNITS} and {MEAN:.2f}. The figures need not agree.", "lead"))
    blocks.append(
        Text(
            "Each cell gives ours, then the printed figure in brackets. ACP is the coverage of 95% intervals and AL "
            "their mean length. SimCV, rB and rRMSE are the standard deviation, bias and root mean squared error in "
            "percent of the true mean, and rB(v) is the paper's variance estimator's bias in percent. "
            f"The Monte Carlo error of rB is about {fitted['cv'].max() / np.sqrt(runs):.2f}."
        )
    )
    for position, (scheme, name) in enumerate(SCHEMES.items()):
        for count, kind, estimators in ((1, "Estimators", [*models, "as printed"]), (2, "Composites", SHARES)):
            rows = [
                [
                    text(LABELS.get(estimator, f"λ = {estimator}")),
                    *(
                        beside(
                            ours.loc[(scheme, estimator), measure],
                            printed.loc[(scheme, estimator.replace("as printed", "uniform")), measure],
                            decimals,
                        )
                        for measure, (_, decimals) in MEASURES.items()
                    ),
                ]
                for estimator in estimators
            ]
            table, columns = 2 * position + count, ["Estimator", *(label for label, _ in MEASURES.values())]
            blocks.append(Table(f"table_{table}", f"Table {table}. {kind} under {name}: ours (printed)", columns, rows))
    sections = [
        Section("tables", "Tables 1 to 4", blocks),
        Section("variance", "The pipeline's variance", [_variances(ours)]),
        differences(*DIFFERENCES),
    ]
    title = "Estimating population mean with missing data in unequal probability sampling"
    return comparison("Dihidar (2014)", title, runs, sections)


def _variances(ours: pd.DataFrame) -> Table:
    columns = {
        "runs": ("Runs", 0),
        "rmse": ("rRMSE", 2),
        "variance_bias": ("rB(v), paper's", 0),
        "our_variance_bias": ("rB(v), pipeline's", 0),
        "coverage": ("ACP, paper's", 1),
        "our_coverage": ("ACP, pipeline's", 1),
    }
    rows = [
        [text(scheme.title()), text(label), *(number(ours.loc[(scheme, name), c], d) for c, (_, d) in columns.items())]
        for scheme in SCHEMES
        for name, label in LABELS.items()
    ]
    note = (
        "The pipeline linearises through the fit, and uses Student's t. A run is left out where it would refuse to "
        "weight, as when no woman responds."
    )
    headings = ["Scheme", "Estimator", *(label for label, _ in columns.values())]
    return Table("variances", "The paper's variance estimator and the pipeline's", headings, rows, note, stubs=2)


DIFFERENCES = (
    (
        "The response mechanism",
        "The paper does not say how race and sex are coded, and no reading tried gives a whole table. With the file's "
        "codes its formula gives about the printed bias, but a far larger SimCV (the last row of Tables 1 and 3). The "
        "other rows code them 0 and 1 and reverse the exponent's sign. That reading was chosen because it gives the "
        "printed spreads, so their agreement is weak evidence.",
    ),
    (
        "Bias and rRMSE",
        "The paper names neither its fitted models' predictors nor Brewer's ω. Here the logit has sex and age, "
        "Bethlehem's model has sex, and ω is ½. Every printed bias is negative. A class with no respondent would "
        "pull Bethlehem's estimate down like that; the pipeline refuses such a fit.",
    ),
    (
        "Coverage and interval length",
        "A variance that is two to three times too large gives about 99% coverage, where the paper prints 95% to 98%. "
        "Table 1's first length of 195.7 disagrees with its own row, whose SimCV and rB(v) imply about 240.",
    ),
    (
        "Tables 2 and 4",
        "The bias of a weighted mean of two estimates lies between theirs. The printed biases fall below both ends, "
        "so those tables do not show the composite of the paper's section 2, which is the one run here.",
    ),
)
