"""Censuses of the reference data as tables with all their totals, and an outsider who shares no code with ours."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import linprog

from support import reference

# The value of the secondary cells that GaussSuppression in SSBtools 1.8.4 hid, with singleton method numttH.
GAUSS = {"municipalities": 14_116, "counties": 23_095, "districts": 690_742}


def tabulate(units, levels, across, value):
    """Each level, crossed with `across` and with its total. Under 4 units, or 85% in two, is secret."""
    units, tables = units.sort_values(value, ascending=False).assign(whole=0), []
    for depth in range(len(levels) + 1):
        for by in (["whole", *levels[:depth]], ["whole", *levels[:depth], across]):
            cells = units.groupby(by)[value].agg(value="sum", units="size")
            top = units.groupby(by).head(2).groupby(by)[value].sum()
            cells["confidential"] = (cells["units"] < 4) | (top > 0.85 * cells["value"])
            tables.append(cells.reset_index().astype(dict.fromkeys(by, "str")))
    by = [*levels, across]
    return pd.concat(tables, ignore_index=True).drop(columns="whole").fillna(dict.fromkeys(by, "Total")), by


def census_table(name, copies=1):
    """`copies` of the schools each have counties of their own, and enrolments changed by about a fifth."""
    if name == "municipalities":
        units = reference.data("mu284.csv")
        units["size"] = np.digitize(units["P85"], [10, 20, 50], right=True)
        return tabulate(units, ["REG", "CL"], "size", "RMT85")
    schools, random = reference.data("apipop.csv").dropna(subset="enroll"), np.random.default_rng(0)
    more = [
        schools.assign(
            county=schools["county"] + f" {copy}",
            enroll=(schools["enroll"] * random.lognormal(0, 0.2, len(schools))).round(),
        )
        for copy in range(1, copies)
    ]
    levels = ["county", "dnum"] if name == "districts" else ["county"]
    return tabulate(pd.concat([schools, *more], ignore_index=True), levels, "stype", "enroll")


def relations(table, by):
    """Cells x finest cells, of 0 and 1, and the finest rows."""
    finest = table[(table[by] != "Total").all(axis=1)]
    inside = np.ones((len(table), len(finest)), dtype=bool)
    for name in by:
        ours, theirs = table[name].to_numpy(str)[:, None], finest[name].to_numpy(str)
        inside &= (ours == "Total") | (ours == theirs)
    return inside.astype(float), finest


def bounds(target, shown, values):
    """The least and greatest of target·x, where x ≥ 0 and shown·x = values."""
    solved = [linprog(sign * target, A_eq=shown, b_eq=values) for sign in (1, -1)]
    assert all(one.status in (0, 3) for one in solved)  # 3 is unbounded
    return [sign * one.fun if one.status == 0 else -sign * np.inf for sign, one in zip((1, -1), solved, strict=True)]


def derived_by_lone_contributors(table, by, hidden):
    """The confidential cells that are a combination of the shown ones and the cell of one lone contributor."""
    sums, finest = relations(table, by)
    free = null_space(sums[~hidden])
    moves, found = sums @ free, np.zeros(len(table), dtype=bool)
    secret = np.flatnonzero(table["confidential"])
    for atom in np.flatnonzero(finest["units"] == 1):
        own = free[atom] / max(np.linalg.norm(free[atom]), 1e-7)
        others = secret[(sums[secret, atom] == 0) | (table["units"].to_numpy()[secret] > 1)]
        found[others] |= np.linalg.norm(moves[others] - np.outer(moves[others] @ own, own), axis=1) < 1e-7
    return found


def unsafe(table, by, hidden, protection=0.1):
    """Whether an outsider places a confidential cell too closely, or a lone contributor derives one."""
    if derived_by_lone_contributors(table, by, hidden).any():
        return True
    sums, values = relations(table, by)[0], table["value"].to_numpy(float)
    shown, seen = sparse.csr_array(sums[~hidden]), np.zeros((2, len(values)))  # how far each fell and rose so far
    for cell, (side, sign) in product(np.flatnonzero(table["confidential"]), enumerate((1, -1))):
        needed = protection * values[cell] - 1e-6
        if seen[side, cell] < needed:
            solved = linprog(sign * sums[cell], A_eq=shown, b_eq=values[~hidden], bounds=(0, 10 * values.max()))
            seen = np.maximum(seen, np.outer([1, -1], values - sums @ solved.x))
            if seen[side, cell] < needed:
                return True
    return False


def random_table(random, rows=3, columns=4):
    """Every cell has units, and one to four are confidential."""
    while True:
        sizes = random.choice([1, 2, 8, 12, 20], rows * columns, p=[0.1, 0.1, 0.3, 0.3, 0.2])
        cell = np.repeat(np.arange(rows * columns), sizes)
        amounts = np.ceil(random.lognormal(3, 0.6, len(cell)) * random.lognormal(0, 0.8, len(sizes))[cell])
        units = pd.DataFrame({"row": cell // columns, "column": cell % columns, "amount": amounts})
        table, by = tabulate(units, ["row"], "column", "amount")
        if 1 <= table["confidential"].sum() <= 4:
            return table, by


def least_loss(table, by, at_most):
    """The value of the best pattern's secondary cells, by trying all patterns of a two-way table, cheapest first."""
    free = np.flatnonzero(~table["confidential"])
    chosen = np.arange(2 ** len(free), dtype=np.int32)[:, None] >> np.arange(len(free), dtype=np.int32) & 1 > 0
    loss = chosen @ table["value"].to_numpy(float)[free]
    chosen, loss = chosen[loss < at_most], loss[loss < at_most]
    patterns = np.tile(table["confidential"].to_numpy(), (len(chosen), 1))
    patterns[:, free] = chosen
    lines = np.hstack([pd.get_dummies(table[name]).to_numpy(int) for name in by])
    possible = np.flatnonzero((patterns @ lines != 1).all(axis=1))  # a cell hidden alone in its line follows at once
    return next((loss[n] for n in possible[np.argsort(loss[possible])] if not unsafe(table, by, patterns[n])), at_most)
