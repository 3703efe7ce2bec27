"""Suppression over several tables, against an outsider who allows every combination of the columns."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from support.census_tables import bounds
from surveywave import estimation as sw
from surveywave.estimation.figures.assessment import Rules, assess
from surveywave.estimation.figures.confidentiality import Contributors
from surveywave.estimation.figures.suppression import suppress_figures

COLUMNS = {"area": "nsew", "size": "123", "work": "yn", "view": "abc"}
VARIABLES = [
    sw.Variable(name="work", kind="category"),
    sw.Variable(name="view", kind="category", nets={"ab": ["a", "b"]}),
    *(sw.Variable(name=name) for name in ("all", "web", "shop")),
]
FIGURES = [
    sw.Figure(statistic="total", variable="all", by=["area", "size", "area:size"]),
    sw.Figure(statistic="total", variable="web", by=["area:size", "work"]),
    sw.Figure(statistic="total", variable="shop", by=["area", "area:size"]),
    sw.Figure(statistic="total", variable="all", by=["area"], where={"size": ["1", "2"]}),
    sw.Figure(statistic="mean", variable="all", by=["area", "work:size"]),
    sw.Figure(statistic="ratio", variable="web", denominator="all", by=["area", "size"]),
    sw.Figure(statistic="total", variable="work", by=["area", "size", "view"]),
    sw.Figure(statistic="total", variable="view", by=["area", "work"]),
    sw.Figure(statistic="proportion", variable="view", by=["size"]),
]


def survey(seed, n=120):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(
        {name: random.choice(list(codes), n, p=random.dirichlet([3] * len(codes))) for name, codes in COLUMNS.items()}
    )
    data["web"], data["shop"] = np.ceil(random.lognormal(3, 1.3, (2, n)))
    return data.assign(all=data["web"] + data["shop"]), random.uniform(0.3, 1, n)


def suppressed(data, probability, figures=FIGURES, variables=VARIABLES, who=None, unit=None, **options):
    chain = sw.build_chain(sw.Design.of(probability), unit=unit)
    estimates, who = sw.estimate(chain, data, figures, variables), who or Contributors.of(chain.unit)
    table, blocks = assess(estimates, Rules(), who), [statistic.block for statistic in estimates.statistics]
    primary = table["confidential"].to_numpy()
    found = suppress_figures(
        blocks, estimates.items, primary, rules=Rules(), contributors=who, protection=0.1, **options
    )
    assert (found.unsafe.sum(), found.exposed.sum(), found.widened) == (0, 0, False)
    return table.assign(hidden=found.hidden, least=found.least, greatest=found.greatest)


def placed(table, data, weights, hidden):
    """The confidential totals and counts that the shown figures place within a tenth."""
    space = pd.DataFrame(product(*COLUMNS.values()), columns=list(COLUMNS))
    sums = data[["web", "shop"]].assign(count=1).mul(weights, axis=0).groupby([data[name] for name in COLUMNS]).sum()
    truth = sums.reindex(pd.MultiIndex.from_frame(space), fill_value=0).to_numpy().T.ravel()

    def total(row, measure, category=None):
        inside = space["size"].isin(["1", "2"]) if pd.notna(row.name) else pd.Series(True, space.index)
        for name, code in zip(row.by.split(":"), row.domain.split(":"), strict=True) if pd.notna(row.by) else ():
            inside &= space[name] == code
        inside &= space[row.variable].isin(list(category)) if category else True
        return np.kron({"web": [1, 0, 0], "shop": [0, 1, 0], "all": [1, 1, 0]}.get(measure, [0, 0, 1]), inside)

    rows, equations = list(table.itertuples()), []
    tops = [total(row, row.variable, row.category if pd.notna(row.category) else None) for row in rows]
    for row, top, blank in zip(rows, tops, hidden, strict=True):
        if not blank and row.statistic == "total":
            equations.append(top)
        elif not blank:
            equations.append(top - np.nan_to_num(row.estimate) * total(row, row.denominator))
    found, equations = [], np.array(equations)
    for row, top in zip(rows, tops, strict=True):
        if row.confidential and row.statistic in ("total", "mean"):
            (least, greatest), value = bounds(top, equations, equations @ truth), top @ truth
            counted = pd.notna(row.category)
            room = max(1, 0.1 * value) if counted else 0.1 * value
            above = min(room, total(row, None) @ truth - value) if counted else room
            if value - least < min(room, value) - 1e-6 or greatest - value < above - 1e-6:
                found.append(row)
    return found


@pytest.mark.parametrize("seed", range(6))
def test_no_confidential_figure_follows_from_the_tables_together(seed):
    data, probability = survey(seed)
    table = suppressed(data, probability, sums=[("all", ["web", "shop"], {})])
    assert placed(table, data, 1 / probability, table["hidden"]) == []
    assert 0.3 < (~table["hidden"]).mean() < (~table["confidential"]).mean()
    inside = table.dropna(subset="estimate").query("hidden")
    assert inside["estimate"].between(inside["least"] - 1e-6, inside["greatest"] + 1e-6).all()


def test_the_outsider_succeeds_without_secondary_cells_and_without_the_sum_rule():
    data, probability = survey(0)
    table = suppressed(data, probability)
    assert len(placed(table, data, 1 / probability, table["confidential"])) > 3

    data = pd.DataFrame({"area": np.repeat(list("nse"), 10), "web": [100, 0, 0, *[0] * 7, *[9] * 20], "shop": 50.0})
    data["shop"] += 40 * (data["area"] == "s")
    data["all"] = data["web"] + data["shop"]
    figures = [sw.Figure(statistic="total", variable=name, by=["area"]) for name in ("all", "web", "shop")]
    for sums, variables in (([], 1), ([("all", ["web", "shop"], {})], 2)):
        table = suppressed(data, np.ones(30), figures, VARIABLES[2:], sums=sums)
        assert table.query("hidden and domain == 'n'")["variable"].nunique() == variables


def test_a_small_domain_of_one_answer_does_not_show_that_nobody_gave_the_others():
    data = pd.DataFrame({"area": ["n"] * 2 + ["s"] * 30 + ["e"] * 40, "view": list("aa" + "abc" * 10 + "abbc" * 10)})
    figure = sw.Figure(statistic="proportion", variable="view", by=["area"])
    table = suppressed(data, np.ones(72), [figure], [sw.Variable(name="view", kind="category")])
    assert table.groupby("domain")["hidden"].sum().to_dict() == {"e": 0, "n": 3, "s": 3}
    small = table.query("domain == 'n'")
    assert [*small["least"], *small["greatest"]] == pytest.approx([0, 0, 0, 1, 1, 1])


def test_a_mean_and_a_median_follow_their_total():
    data = pd.DataFrame({"area": ["n"] * 2 + ["s"] * 10 + ["e"] * 20, "web": 5.0})
    figures = [
        sw.Figure(statistic=name, variable="web", by=["area"], q=[0.5] * (name == "quantile"))
        for name in ("total", "mean", "quantile")
    ]
    table = suppressed(data, np.ones(32), figures, [VARIABLES[3]])
    assert table.query("hidden")["domain"].tolist() == ["n", "s"] * 3
    assert table.query("statistic == 'mean' and domain == 'n'")["greatest"].item() == pytest.approx(30)


@pytest.mark.parametrize(
    ("values", "owners", "consents", "flag"),
    [
        ([10, 10, 10, 10, 10], None, None, None),
        ([10, 10, 10, 10, 10], [0, 0, 1, 1, -1], None, "small"),
        ([30, 30, 30, 4, 3, 3], [0, 0, 0, -1, -1, -1], None, "dominated"),
        ([90, 3, 3, 2, 2], None, [1, 0, 0, 0, 0], None),
        ([90, 3, 3, 2, 2], None, [0, 1, 1, 1, 1], "dominated"),
        ([900, 90, 3, 3, 2], None, [1, 0, 0, 0, 0], "dominated"),  # the rest is dominated in its turn
        ([10, 10, 10], None, [1, 1, 1], None),
        ([10, 10, 10], None, [1, 1, 0], "small"),
        ([45, 45, 3, 3, 2, 2], [0, 0, -1, -1, -1, -1], [1, 0, 0, 0, 0, 0], "dominated"),  # half an owner consents
    ],
)
def test_owners_and_waivers_decide_what_is_confidential(values, owners, consents, flag):
    chain = sw.build_chain(sw.Design.of(np.ones(len(values))))
    who = Contributors.of(chain.unit, owners and np.array(owners), consents and np.array(consents, dtype=bool))
    estimates = sw.estimate(chain, pd.DataFrame({"y": values}), [sw.Figure(statistic="total", variable="y")])
    row = assess(estimates, Rules(), who).iloc[0]
    assert row["confidential"] == bool(flag)
    assert flag is None or flag in row["flag"]


def test_an_owners_two_cells_do_not_protect_a_third():
    """By itself b would protect a. But its owner knows it, and c too."""
    data = pd.DataFrame({"area": [*"aabc", *"d" * 8, *"e" * 20], "web": 50.0})
    figure, unit = sw.Figure(statistic="total", variable="web", by=["area"]), np.arange(32)
    for owners, hidden in ((np.full(32, -1), [*"abc"]), (np.where(np.isin(unit, [2, 3]), 0, -1), [*"abcd"])):
        table = suppressed(data, np.ones(32), [figure], [VARIABLES[3]], Contributors.of(unit, owners))
        assert table.query("hidden")["domain"].tolist() == hidden


def test_members_make_one_contributor_and_their_sum_is_the_same_total():
    unit = np.repeat(np.arange(32), 3)
    data = pd.DataFrame({"area": np.repeat([*"nn", *"s" * 10, *"e" * 20], 3), "web": 5.0, "shop": 7.0})
    figures = [
        sw.Figure(statistic="total", variable="web", by=["area"]),
        sw.Figure(statistic="mean", variable="web", by=["area"], of_units=True, sum_members=True),
        sw.Figure(statistic="total", variable="shop", by=["area"], of_units=True),
    ]
    table = suppressed(data, np.ones(32), figures, VARIABLES[3:], unit=unit).query("hidden")
    assert table["domain"].tolist() == ["n", "s"] * 3
    assert table.query("domain == 'n'")["greatest"].tolist() == pytest.approx([180, 90, 84])


def test_a_filters_small_count_does_not_follow_from_the_counts_of_those_it_leads_to():
    data = pd.DataFrame({"area": np.repeat(list("nse"), 40), "work": list("yy" + "n" * 38 + "yn" * 20 + "yyyn" * 10)})
    data["view"] = pd.Series(list("ab") * 30 + list("ba") * 30).where(data["work"] == "y")
    variables = [VARIABLES[0], sw.Variable(name="view", kind="category", applies_to={"work": ["y"]})]
    figures = [sw.Figure(statistic="total", variable=name, by=["area"]) for name in ("work", "view")]
    table = suppressed(data, np.ones(120), figures, variables)
    hidden = set(table.query("hidden and category == 'y'")["domain"])
    assert len(hidden) == 2
    assert table.query("variable == 'view' and domain in @hidden")["hidden"].all()
