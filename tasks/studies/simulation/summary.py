"""From the runs to each figure's bias, spread and coverage, with their Monte Carlo errors (Morris et al., 2019)."""

import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveywave.estimation.arrays.matrices import quotient
from surveywave.figure_key import KEY
from surveywave.statistic_table import statistics_where

from ...engine.batches import Runner, joined
from .runs import SEPARATOR
from .study import Study

ROUNDING = 1e-7  # a difference this far below the level is none; calibration stops at about that
QUANTILE_DIGITS = 3  # more could match a quantile to its unit
IN_UNITS = ["truth", "bias", "bias_mc", "sd", "sd_mc", "mean_se", "mean_se_mc", "rmse"]
COMPARED = ["rmse_ratio", "rmse_ratio_mc", "coverage_difference", "coverage_difference_mc"]


@dataclass(frozen=True, kw_only=True)
class Simulation:
    study: Study
    figures: pd.DataFrame  # settings, kind, the key, then the measures; `_mc` marks a Monte Carlo standard error
    failures: pd.DataFrame  # settings, stage, runs, and the first such run's where, what and fix
    fallbacks: pd.DataFrame  # settings, code, runs, and the first such run's text


def simulate(study: Study, run: Runner) -> Simulation:
    job, tables, failures, fallbacks = study.job, [], [], []
    arrays = joined(run(job, job.batches))
    for number, (scenario, truth) in enumerate(zip(job.scenarios, study.truths, strict=True)):
        found, failed, true = arrays[f"figures_{number}"], arrays[f"failures_{number}"], truth["truth"].to_numpy()
        slack = ROUNDING * truth["level"].abs().to_numpy()
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # a figure that no run has gives NaN
            measures = performance(found, true, slack)
            if number:
                base = np.array([job.scenarios[0].columns.get(key, -1) for key in scenario.columns])
                own = np.where((base >= 0)[:, None], arrays["figures_0"][:, base], np.nan)
                measures |= _against(found, true, own, study.truths[0]["truth"].to_numpy()[base], slack)
        table = truth.assign(settings=scenario.name, failed=int((failed != "").sum()), **measures)
        tables.append(_protected(table)[["settings", "kind", *KEY, "truth", *measures, "failed", "confidential"]])
        failures += [[scenario.name, *row] for row in _failures(failed)]
        fallbacks += [[scenario.name, *row] for row in _fallbacks(arrays[f"fallbacks_{number}"])]
    return Simulation(
        study=study,
        figures=pd.concat(tables, ignore_index=True),
        failures=pd.DataFrame(failures, columns=["settings", "stage", "runs", "where", "what", "fix"]),
        fallbacks=pd.DataFrame(fallbacks, columns=["settings", "code", "runs", "text"]),
    )


def performance(found: np.ndarray, truth: np.ndarray, slack: np.ndarray) -> dict[str, np.ndarray]:
    """`found` is runs × figures × (estimate, se, lower, upper). Each measure is over the runs that have its parts."""
    error, se = _errors(found, truth, slack), found[..., 1]
    (bias, bias_mc), (mean_se, mean_se_mc) = _mean(error), _mean(se)
    runs, deviation = np.isfinite(error).sum(axis=0), error - bias
    sd, covered = bias_mc * np.sqrt(runs), _covered(found, truth, slack)
    coverage, intervals = np.nanmean(covered, axis=0), np.isfinite(covered).sum(axis=0)
    # The spread's own error allows for heavy tails, which business surveys have.
    spread_of_variance = (np.nanmean(deviation**4, axis=0) - sd**4 * (runs - 3) / (runs - 1)) / runs
    ratio = quotient(mean_se, sd, np.nan)
    return {
        "bias": bias,
        "bias_mc": bias_mc,
        "relative_bias": bias * ROUNDING / np.where(slack > 0, slack, np.nan),
        "relative_bias_mc": bias_mc * ROUNDING / np.where(slack > 0, slack, np.nan),
        "sd": sd,
        "sd_mc": np.where(sd == 0, 0, np.sqrt(spread_of_variance) / (2 * sd)),
        "mean_se": mean_se,
        "mean_se_mc": mean_se_mc,
        "se_ratio": ratio,
        "se_ratio_mc": ratio * _mean(se / mean_se - deviation**2 / (2 * sd**2))[1],
        "rmse": np.sqrt(np.nanmean(error**2, axis=0)),
        "coverage": coverage,
        "coverage_mc": np.sqrt(coverage * (1 - coverage) / intervals),
        "runs": runs,
        "intervals": intervals,
    }


def _against(
    found: np.ndarray, truth: np.ndarray, own: np.ndarray, own_truth: np.ndarray, slack: np.ndarray
) -> dict[str, np.ndarray]:
    """Other settings against the survey's own, run by run, so that the shared random numbers cancel."""
    squares = np.square([_errors(found, truth, slack), _errors(own, own_truth, slack)])
    squares = np.where(np.isnan(squares).any(axis=0), np.nan, squares)
    other, base = np.nanmean(squares, axis=1)
    ratio = np.sqrt(quotient(other, base, np.nan))
    error = ratio / 2 * _mean(squares[0] / other - squares[1] / base)[1]
    difference = _mean(_covered(found, truth, slack) - _covered(own, own_truth, slack))
    return dict(zip(COMPARED, (ratio, error, *difference), strict=True))


def _errors(found: np.ndarray, truth: np.ndarray, slack: np.ndarray) -> np.ndarray:
    error = found[..., 0] - truth
    return np.where(np.abs(error) <= slack, 0, error)


def _covered(found: np.ndarray, truth: np.ndarray, slack: np.ndarray) -> np.ndarray:
    lower, upper = found[..., 2], found[..., 3]
    return np.where(np.isnan(lower + upper), np.nan, (lower - slack <= truth) & (truth <= upper + slack))


def _mean(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1) / np.sqrt(np.isfinite(values).sum(axis=0))


def _protected(table: pd.DataFrame) -> pd.DataFrame:
    """A figure that the disclosure rules would hide keeps only its relative measures, and a quantile is rounded."""
    rows = table["statistic"].isin(statistics_where(smooth=False))
    for name in (*IN_UNITS, "relative_bias", "relative_bias_mc"):
        table.loc[rows, name] = np.array([float(f"{value:.{QUANTILE_DIGITS}g}") for value in table.loc[rows, name]])
    table.loc[table["confidential"], IN_UNITS] = np.nan
    return table


def _failures(messages: np.ndarray) -> list[list[object]]:
    """Messages that differ only in their counts are one kind of failure."""
    kinds: dict[str, list[str]] = {}
    for message in filter(None, map(str, messages)):
        kinds.setdefault("".join(letter for letter in message if not letter.isdigit()), []).append(message)
    found = [(len(same), same[0].split(SEPARATOR, 3)) for same in sorted(kinds.values(), key=len, reverse=True)]
    return [[stage, runs, *rest] for runs, (stage, *rest) in found]


def _fallbacks(messages: np.ndarray) -> list[list[object]]:
    parts = (str(message).split(SEPARATOR) for message in messages if message)
    notes = [pair for run in parts for pair in zip(run[::2], run[1::2], strict=False)]
    first = dict(reversed(notes))
    return [[code, runs, first[code]] for code, runs in Counter(code for code, _ in notes).most_common()]
