"""An outsider with every released table and report, the frame, the sum rule and the size of every domain."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

from support import firms_by_trade as firms
from surveywave import Survey

EDITIONS = [("2026-01", 1), ("2026-02", 1), ("2026-03", 1), ("2026-03", 2)]
KEY = ["statistic", "variable", "category", "by", "domain"]
MEASURES = {"web": [1, 0], "shop": [0, 1], "sales": [1, 1]}
TITLES = {"Total sales": "sales", "Total web": "web", "Total shop": "shop"}
CODES = {"Small": "s", "Medium": "m", "=Large": "l"} | {
    label: code for code, label in (line.split(";") for line in firms.TRADES.splitlines())
}


def read(folder, edition, name):
    path = folder / "output" / edition[0] / f"release-{edition[1]}" / name
    return json.loads(path.read_bytes()) if name.endswith("json") else pd.read_csv(path, dtype={"domain": str})


class Outsider:
    """The unknowns are the sales on the web and in shops, in each edition and each crossing that the frame has."""

    def __init__(self, folder, shown):
        self.space = firms.frame()[firms.COLUMNS].drop_duplicates().reset_index(drop=True)
        self.equal, self.within = [], []
        for edition in EDITIONS:
            weights = Survey(folder).table(edition[0], "weights", edition[1])
            units = weights.merge(firms.frame(), left_on="id", right_on="unit", suffixes=(" drawn", ""))
            for row in shown(edition).query("variable != 'exports'").itertuples():
                top = self.total(edition, row.variable, row.by, row.domain)
                if row.statistic == "ratio":
                    self.equal.append((top - row.estimate * self.total(edition, "sales", row.by, row.domain), 0))
                else:
                    size = units["weight"][inside(units, row.by, row.domain)].sum()
                    self.equal.append((top, row.estimate * (size if row.statistic == "mean" else 1)))
            self.read_report(edition, read(folder, edition, "report.json"))
        # The outsider has even heard whose return was corrected, and so that no other crossing changed.
        giant = firms.frame().set_index("unit").loc[firms.GIANT, firms.COLUMNS]
        for place, variable in product(np.flatnonzero((self.space != giant).any(axis=1)), ("web", "shop")):
            domain = ":".join(firms.COLUMNS), ":".join(self.space.loc[place])
            self.equal.append((np.subtract(*(self.total(edition, variable, *domain) for edition in EDITIONS[2:])), 0))

    def total(self, edition, variable, by, domain):
        return np.kron(np.kron([e == edition for e in EDITIONS], MEASURES[variable]), inside(self.space, by, domain))

    def read_report(self, edition, report):
        """Every level, change and revision of a total, each known to within its rounding."""
        for key, table in report["sections"]["estimates"]["tables"].items():
            variable = TITLES.get(table["title"].split(",")[0].split(":")[0])
            for row in table["rows"] if variable and key.startswith(("estimates_", "changes_")) else ():
                target = self.total(edition, variable, *domain_of(row["domain"]))
                if key.startswith("changes_"):
                    target = target - self.total((key[-7:], 1), variable, *domain_of(row["domain"]))
                self.about(target, row.get("estimate", row.get("change")), row["se"])
        for row in report["sections"]["revisions"]["tables"].get("revisions", {"rows": []})["rows"]:
            if variable := TITLES.get(row["figure"]):
                now, then = (self.total(e, variable, *domain_of(row["domain"])) for e in (edition, (edition[0], 1)))
                for target, name in ((now, "now"), (then, "release_1"), (now - then, "revision")):
                    self.about(target, row[name], row[name])

    def about(self, target, value, error):
        if not isinstance(value, str):
            step = 1 if isinstance(error, str) or not error else 10 ** np.floor(np.log10(abs(error)) - 1)
            step = max(step, 10 ** (len(str(int(value))) - len(str(int(value)).rstrip("0"))) if value else 1e5)
            self.within += [(target, value + step / 2), (-target, step / 2 - value)]

    def places(self, edition, row, protection=0.1):
        """Whether the total behind a figure is known to within the share on either side."""
        (equal, values), (within, limits) = (zip(*rows, strict=True) for rows in (self.equal, self.within))
        known = sparse.csr_array(np.array(within)), np.array(limits) / 1e3, sparse.csr_array(np.array(equal))
        target, found = self.total(edition, row.variable, row.by, row.domain), []
        for sign in (1, -1):
            solved = linprog(sign * target, *known, np.array(values) / 1e3)
            assert solved.status in (0, 3), solved.message
            found.append(1e3 * sign * solved.fun if solved.status == 0 else np.inf)
        return min(row.total - found[0], found[1] - row.total) < protection * row.total * (1 - 1e-5)


def inside(units, by, domain):
    chosen = np.ones(len(units), dtype=bool)
    for name, code in zip(by.split(":"), domain.split(":"), strict=True) if isinstance(by, str) else ():
        chosen &= units[name] == code
    return np.asarray(chosen)


def domain_of(title):
    by, _, domain = title.partition(": ")
    codes = ":".join(CODES.get(part, part) for part in domain.split(":"))
    return (by.replace(" × ", ":"), codes) if domain else (None, None)


def confidential_totals(folder, edition):
    estimates, audited = (Survey(folder).table(edition[0], name, edition[1]) for name in ("estimates", "suppression"))
    secret = estimates.query("confidential and statistic == 'total'").merge(audited[[*KEY, "audit"]], on=KEY)
    return secret.rename(columns={"estimate": "total"})


def test_no_confidential_total_can_be_placed_but_those_said_to_be_exposed(released):
    outsider = Outsider(released, lambda e: read(released, e, "publish/published.csv").dropna(subset="estimate"))
    for edition in EDITIONS:
        secret = confidential_totals(released, edition)
        placed = np.array([outsider.places(edition, row) for row in secret.itertuples()])
        assert len(secret) >= 10
        assert secret[placed & (secret["audit"] != "exposed")].empty
        said = "earlier release of this wave" in " ".join(read(released, edition, "report.json")["reasons"])
        assert placed.any() == said == (edition[1] == 2)


def test_the_same_outsider_places_most_where_only_confidential_figures_are_hidden(released):
    def shown(edition):
        return Survey(released).table(edition[0], "estimates", edition[1]).query("not confidential and respondents > 0")

    outsider, secret = Outsider(released, shown), confidential_totals(released, EDITIONS[0]).head(6)
    assert sum(outsider.places(EDITIONS[0], row) for row in secret.itertuples()) >= 3


@pytest.mark.parametrize("edition", EDITIONS)
def test_subtracting_variances_or_shares_gives_nothing_away(released, edition):
    """Regions are strata, so their variances add up to that of the whole."""
    published, true = (
        read(released, edition, "publish/published.csv"),
        Survey(released).table(edition[0], "estimates", edition[1]),
    )
    numbers = published.dropna(subset="se").query("se > 0")
    step = 10 ** np.floor(np.log10(numbers["se"]) - 1)
    for name in ("se", "lower", "upper"):
        assert (numbers[name] / step).to_numpy() == pytest.approx((numbers[name] / step).round().to_numpy(), abs=1e-6)
    for variable in MEASURES:
        rows = true.query(f"statistic == 'total' and variable == '{variable}' and (by == 'region' or by != by)").index
        assert true["se"][rows[0]] ** 2 == pytest.approx((true["se"][rows[1:]] ** 2).sum())
        hidden = rows[published["status"][rows] == "confidential"]
        left = np.sqrt(max(published["se"][rows[0]] ** 2 - (published["se"][rows[1:]] ** 2).sum(), 0))
        assert len(hidden) >= 2
        assert abs(left / true.loc[hidden].query("domain == 'Isle'")["se"].item() - 1) > 0.1
    shares = published.query("variable == 'exports' and status == 'confidential'")
    assert shares.groupby("category")["domain"].agg(set).map(lambda found: found > {"Isle"}).tolist() == [True, True]
