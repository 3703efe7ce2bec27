"""Rosén and Lundqvist's (1998) tables beside ours."""

from collections.abc import Sequence

import pandas as pd

from ...documents.cells import number, text
from ...documents.content import Block, Document, Section, Table, Text
from ...engine.batches import Runner
from .comparison import beside, comparison, differences, printed_figures
from .rosen_study import (
    CENTRED_IN_GROUPS,
    GROUPED,
    KEYS,
    OVERALL,
    POPULATIONS,
    RATES,
    SCHEMES,
    UNMERGED,
    Batch,
    results,
)

RUNS = 3000
SPREADS = {"sd": "(a) true", "type1": "(b) type 1", "type2": "(c) type 2", "approximate": "(d) approximate"}
PROCEDURES = {"II": "adequate", "I": "wrong model"}

Key = tuple[str, str, str, int, str]


def simulate(run: Runner, runs: int) -> pd.DataFrame:
    return results(run, Batch(runs))


def printed() -> pd.DataFrame:
    """The paper's figures, shaped like our results."""
    wide = printed_figures("rosen", [*KEYS[:3], "measure"])
    wide.columns = pd.MultiIndex.from_tuples([(int(name.split()[0]), name.split()[1]) for name in wide], names=KEYS[3:])
    return wide.stack(KEYS[3:]).dropna().unstack("measure").sort_index()


def document(ours: pd.DataFrame, runs: int) -> Document:
    theirs = printed()
    adequate = theirs.query("response in @OVERALL or (procedure == 'II' and rate > 20)").index
    gaps = (ours["coverage"] - theirs["coverage"]).loc[adequate].abs()
    lead = (
        f"In the {len(adequate)} cases with an adequate response model and groups that are seldom empty, the bias is "
        f"at most {ours['bias'].loc[adequate].abs().max():.2f}%, and coverage differs from the printed figure by "
        f"{gaps.mean():.1f} points on average and {gaps.max():.1f} at most."
    )
    reading = (
        "Bias is true minus mean, as in the paper. Response is a uniform rate in percent, or rises (Ga) or falls (Gb) "
        "over three groups by size. Procedure II models those groups, and I does not. The Monte Carlo error "
        f"of a coverage is about {100 * (0.9 * 0.1 / runs) ** 0.5:.1f} points, and of a true deviation at least "
        f"{100 / (2 * runs) ** 0.5:.1f}%."
    )
    cases = [("100", "I"), ("70", "I"), ("Ga", "II"), ("Gb", "II")]
    keys = [(name, *case, 30, "pareto") for name in POPULATIONS for case in cases[: 2 if name == "D" else None]]
    schemes = [("B", "100", "I", 50, scheme) for scheme in SCHEMES]
    wrong = [(name, "Ga", procedure, 30, "pareto") for name in "ABC" for procedure in ("I", CENTRED_IN_GROUPS)]
    thin = [(name, "Ga", procedure, 20, "pareto") for name in "ABC" for procedure in ("II", UNMERGED)]
    summary: list[Block] = [
        Text(lead, "lead"),
        _summary("adequate", "An adequate model, Pareto, 30% sampled", ours, theirs, keys, reading),
        _summary("schemes", "The three schemes, 50% sampled", ours, theirs, schemes),
        _summary("wrong_model", "A wrong model, Pareto, 30% sampled", ours, theirs, wrong),
        _summary("thin_groups", "Thin groups, Pareto, 20% sampled", ours, theirs, thin),
    ]
    tables = [_increase(ours, theirs)]
    for name in POPULATIONS:
        for mechanism in "OG"[: 1 if name == "D" else None]:
            tables += _triple(name, mechanism, ours, theirs)
    sections = [
        Section("summary", "Summary", summary),
        differences(*DIFFERENCES),
        Section("tables", "All the paper's tables", tables),
    ]
    return comparison(
        "Rosén and Lundqvist (1998)", "Estimation from order πps samples with non-response", runs, sections
    )


def _decimals(name: str) -> int:
    return 0 if name == "B" else 1


def _summary(
    key: str, title: str, ours: pd.DataFrame, theirs: pd.DataFrame, keys: Sequence[Key], note: str = ""
) -> Table:
    rows, by_scheme = [], len({scheme for *_, scheme in keys}) > 1
    for name, response, procedure, rate, scheme in keys:
        own = ours.loc[name, response, procedure, rate, scheme]
        paper = theirs.loc[name, response, procedure.partition(",")[0], rate, scheme]
        rows.append(
            [
                text(name),
                text(response),
                text(scheme.title() if by_scheme else procedure),
                beside(own["bias"], paper["bias"], 2),
                beside(own["sd"], paper["sd"], _decimals(name)),
                beside(own["type1"] / own["sd"], paper["type1"] / paper["sd"], 2),
                beside(own["coverage"], paper["coverage"], 1),
            ]
        )
    stubs = ["Population", "Response", "Scheme" if by_scheme else "Procedure"]
    columns = [*stubs, "Bias %", "True deviation", "Estimated / true", "Coverage %"]
    return Table(key, f"{title}: ours (printed)", columns, rows, note, stubs=3)


def _triple(name: str, mechanism: str, ours: pd.DataFrame, theirs: pd.DataFrame) -> list[Table]:
    """Tables .1 to .3 of a population and a mechanism, with a row for each sampling rate."""
    if mechanism == "O":
        cases, rates = [(response, "I", f"{response}%") for response in OVERALL], RATES
    else:
        cases, rates = [(r, p, f"{r}, {label}") for r in GROUPED for p, label in PROCEDURES.items()], RATES[1:]
    kinds = (
        ("Relative bias in percent", {"bias": ""}, 2),
        ("Standard deviations", SPREADS, _decimals(name)),
        ("Coverage in percent", {"coverage": ""}, 1),
    )
    tables = []
    for count, (title, measures, decimals) in enumerate(kinds, start=1):
        rows = [
            [
                text(f"{label} {row}".strip()),
                text(f"{rate}%"),
                *(
                    beside(ours.at[key, measure], theirs.at[key, measure], decimals)
                    for key in [(name, response, procedure, rate, scheme) for scheme in SCHEMES]
                ),
            ]
            for response, procedure, label in cases
            for rate in rates
            for measure, row in measures.items()
        ]
        code, columns = f"{name}{mechanism}", ["Response", "Sampled", *map(str.title, SCHEMES)]
        heading = f"Table {code}.{count}. {title}: ours (printed)"
        tables.append(Table(f"table_{code.lower()}_{count}", heading, columns, rows, stubs=2, folded=True))
    return tables


def _increase(ours: pd.DataFrame, theirs: pd.DataFrame) -> Table:
    rows = []
    for name in POPULATIONS:
        for response in OVERALL[:-1]:
            for rate in RATES:
                keys = [(name, response, "I", rate, scheme) for scheme in SCHEMES]
                beta, fraction = int(response) / 100, rate / 100
                simple = 100 * ((1 - beta * fraction) / (beta * (1 - fraction)) - 1)
                cells = [beside(ours.at[key, "increase"], theirs.at[key, "increase"], 0) for key in keys]
                rows.append([text(name), text(f"{response}%"), text(f"{rate}%"), *cells, number(simple)])
    columns = ["Population", "Response", "Sampled", *map(str.title, SCHEMES), "Simple random, by formula"]
    title = "Table 1. Increase of the variance through nonresponse, in percent: ours (printed)"
    return Table("table_1", title, columns, rows, stubs=3, folded=True)


DIFFERENCES = (
    (
        "Standard deviations",
        "The paper's populations are random and not published. Ours are one other draw from its model (5.1), and from "
        "draw to draw the deviations vary by about 7% in A and C and 3% in B and D. Ratios and coverage vary less.",
    ),
    (
        "The wrong model's rows (b) to (d) and its coverage",
        "Procedure I estimates the true deviation well, and loses coverage only through its bias. The printed "
        "estimates are far too small. They are close to what (4.16) gives if deviations are taken from the means of "
        f'the three groups that the model ignores, shown as "{CENTRED_IN_GROUPS}".',
    ),
    (
        "Groups at a sampling rate of 20%",
        "A group often has one respondent or none. The pipeline merges it with a neighbour. The paper gives no rule, "
        f'and its figures are close to those from leaving such a group as it is, shown as "{UNMERGED}".',
    ),
    (
        "Formula (4.42)",
        "As printed it does not divide by Σα. Row (d) centres y/λ′ on its α-weighted mean in each group, as (4.41) "
        "does, and leaves out the runs with an empty group.",
    ),
)
