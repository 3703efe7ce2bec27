"""A simulation as a document, from which the page and the terminal's tables are made."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, stdtrit

from surveywave.statistic_table import STATISTICS
from surveywave.wording import counted

from ...documents.cells import CONFIDENTIAL, Cell, number, share, supported, text
from ...documents.content import Block, Chart, Document, Section, Table, Terms, Text
from .summary import Simulation

NOMINAL = 0.95
CHART_ROWS = 40
MC = "Each ± is the Monte Carlo standard error of the number before it."
KINDS = {"level": "Figures", "change": "Changes"}
TERMS = (
    ("Truth", "The figure in the simulated population, with nothing missing."),
    ("Bias", "The mean estimate less the truth. For a change, the relative bias is over the earlier level."),
    ("True SD", "The standard deviation of the estimates over the runs, which the standard error is meant to show."),
    ("Mean SE", "The mean of the standard errors that the survey would have published."),
    ("Coverage", "The share of the 95% intervals that hold the truth."),
    ("RMSE", "The root mean square error, which combines bias and spread."),
    ("Monte Carlo error", "How far a result may be off because the runs are limited. Four times as many halve it."),
)


def document(simulation: Simulation) -> Document:
    study, sections = simulation.study, []
    for place, scenario in enumerate(study.job.scenarios):
        figures = simulation.figures[simulation.figures["settings"] == scenario.name]
        blocks = _failures(simulation, scenario.name, place)
        for kind, rows in figures[figures["failed"] < study.job.runs].groupby("kind", sort=False):
            blocks += _results(rows, str(kind), place, study.job.runs)
        blocks += _fallbacks(simulation, scenario.name, place)
        title = f"With {scenario.name}" if place else "The survey's own settings"
        sections.append(Section(f"settings-{place}", title, blocks))
    assumed = [Text(note.text) for note in study.notes]
    waves = " and ".join(study.waves)
    return Document(
        kind="Simulation",
        title=study.name,
        subtitle=f"{counted(study.job.runs, 'run')} of {waves} on a known population",
        sections=[*sections, Section("assumed", "What is assumed", assumed), Section("terms", "Terms", [Terms(TERMS)])],
    )


def _failures(simulation: Simulation, name: str, place: int) -> list[Block]:
    blocks: list[Block] = []
    failures = simulation.failures[simulation.failures["settings"] == name]
    if failed := int(failures["runs"].sum()):
        runs = simulation.study.job.runs
        rest = " The results are those of the other runs, and so may flatter the design." * (failed < runs)
        rows = [
            [text(row.stage), number(row.runs), text(f"{row.where}: {row.what}"), text(row.fix)]
            for row in failures.itertuples()
        ]
        blocks.append(Text(f"A stage failed in {failed:,} of {runs:,} runs.{rest}", "lead"))
        blocks.append(Table(f"failures-{place}", "Failed runs", ["Stage", "Runs", "For example", "To fix"], rows))
    return blocks


def _fallbacks(simulation: Simulation, name: str, place: int) -> list[Block]:
    rows = [[number(row.runs), text(row.text)] for row in simulation.fallbacks.itertuples() if row.settings == name]
    return [Table(f"fallbacks-{place}", "Fallbacks and warnings", ["Runs", "For example"], rows)] if rows else []


def _results(rows: pd.DataFrame, kind: str, place: int, runs: int) -> list[Block]:
    key, title, records = f"{kind}-{place}", KINDS[kind], rows.to_dict("records")
    columns = ["Truth", "Bias", "Bias ±", "Relative bias", "True SD", "SD ±", "Mean SE", "SE ±", "Coverage"]
    columns = ["Figure", "Domain", *columns, "Coverage ±", "Runs", "Intervals"]
    cells = [[*_name(row), *_measures(row)] for row in records]
    if (rows["intervals"] == rows["runs"]).all():
        columns, cells = columns[:-1], [row[:-1] for row in cells]
    shown = rows.sort_values("coverage", kind="stable").head(CHART_ROWS).sort_index()
    some = f", for the {CHART_ROWS} with the least coverage" * (len(shown) < len(rows))
    blocks: list[Block] = [
        Text(_finding(rows, title.lower(), runs), "lead"),
        *_chart(shown, "coverage", f"Coverage of the 95% intervals{some}", key, ("95%", NOMINAL)),
        *_chart(shown, "relative_bias", f"Relative bias{some}", key, ("none", 0)),
        *_chart(shown, "se_ratio", f"Mean standard error as a share of the true one{some}", key, ("100%", 1)),
        Table(key, title, columns, cells, MC, stubs=2),
    ]
    if place:
        columns = ["Figure", "Domain", "RMSE ratio", "Ratio ±", "Coverage difference", "Difference ±"]
        cells = [[*_name(row), *_compared(row)] for row in records]
        note = f"A ratio below 1 favours these settings. Both met the same random numbers. {MC}"
        blocks.append(Table(f"against-{key}", f"{title} against the survey's own", columns, cells, note, stubs=2))
    return blocks


def _finding(rows: pd.DataFrame, plural: str, runs: int) -> str:
    """Two tests for each figure, at a level that leaves at most one false alarm in twenty tables."""
    level, tried = 0.05 / (2 * len(rows)), rows[rows["intervals"] > 0]
    short = int((bdtr(np.round(tried["coverage"] * tried["intervals"]), tried["intervals"], NOMINAL) < level).sum())
    limit = -stdtrit(rows["runs"] - 1, level / 2) * rows["relative_bias_mc"]
    biased = int((rows["relative_bias"].abs() > limit).sum())
    coverage = rows["coverage"].dropna()
    found = f"Coverage runs from {coverage.min():.1%} to {coverage.max():.1%}. " if len(coverage) else ""
    found += (
        f"Beyond Monte Carlo error, it falls short for {short or 'none'} of the {len(rows):,} {plural}, "
        f"and there is a bias in {biased or 'none'}."
    )
    if lacking := int((rows["intervals"] < runs - rows["failed"]).sum()):
        found += f" {lacking:,} of them had no estimate or no interval in some runs."
    return found


def _name(row: dict[Any, Any]) -> list[Cell]:
    parts = [row["name"] if pd.notna(row["name"]) else f"{row['statistic']} of {row['variable']}"]
    signs = {"category": "=", "q": "at"} | ({"denominator": "to"} if pd.isna(row["name"]) else {})
    parts += [f"{sign} {row[key]}" for key, sign in signs.items() if pd.notna(row[key])]
    return [text(" ".join(parts)), text(f"{row['by']} {row['domain']}" if pd.notna(row["by"]) else "all")]


def _short_name(row: dict[Any, Any]) -> Cell:
    """A chart cuts a long name in the middle, so what tells it from its neighbours comes last."""
    domain = f": {row['domain']}" if pd.notna(row["by"]) else ""
    part = "".join(f", {row[key]}" for key in ("category", "q") if pd.notna(row[key]))
    return text(f"{_name(row | {'category': None, 'q': None})[0]}{domain}{part}")


def _measures(row: dict[Any, Any]) -> list[Cell]:
    def amount(name: str, precision: str, signed: bool = False) -> Cell:
        percent = STATISTICS[row["statistic"]].percent
        found = supported(row[name], 10 * row[precision] if percent else row[precision], signed=signed)
        if percent and found.number is not None:
            found = share(row[name], max(found.decimals - 1, 1), signed=signed)
        return CONFIDENTIAL if row["confidential"] else found

    return [
        amount("truth", "sd"),
        amount("bias", "bias_mc", signed=True),
        amount("bias_mc", "bias_mc"),
        share(row["relative_bias"], 2, signed=True),
        *(amount(name, "sd_mc") for name in ("sd", "sd_mc", "mean_se", "mean_se_mc")),
        share(row["coverage"]),
        share(row["coverage_mc"]),
        number(row["runs"]),
        number(row["intervals"]),
    ]


def _compared(row: dict[Any, Any]) -> list[Cell]:
    ratios = (number(row[name], 3) for name in ("rmse_ratio", "rmse_ratio_mc"))
    return [*ratios, share(row["coverage_difference"], signed=True), share(row["coverage_difference_mc"])]


def _chart(rows: pd.DataFrame, measure: str, title: str, key: str, mark: tuple[str, float]) -> list[Chart]:
    top, decimals = (1 if measure == "coverage" else np.inf), (2 if measure == "relative_bias" else 1)
    cells = [
        [_short_name(row), *(share(min(row[measure] + k * row[f"{measure}_mc"], top), decimals) for k in (0, -2, 2))]
        for row in rows.dropna(subset=[measure, f"{measure}_mc"]).to_dict("records")
    ]
    about = "Changes" if key.startswith("change") else "Figures"
    subtitle = f"{about}, with two Monte Carlo errors either way"
    table = Table(f"{measure}-{key}", subtitle, ["Figure", "Value", "From", "To"], cells)
    return [Chart("dots", title, table, ["Value"], ("From", "To"), [mark])] if cells else []
