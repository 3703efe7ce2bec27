"""Waves with planted errors, reviewed on arrays by the functions that the editing stage and the verdict call."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from support import reference
from surveywave import estimation as sw
from surveywave.demo.business import Retailers
from surveywave.demo.world import WAVES
from surveywave.estimation.editing.expected import expect
from surveywave.estimation.editing.review import RoughDesign, Target, matters, select

FACTORS = {"×1,000": 1000, "×100": 100, "×10": 10, "÷10": 0.1, "a quarter for a month": 3}
KINDS = (*FACTORS, "swapped fields")
MOST = 0.05  # of the returns have an error, and no more are corrected


@dataclass
class Population:
    waves: list  # for each, the true values by variable; NaN where a question is skipped
    headlines: list  # (variable, denominator), where the denominator is None for a total and "" for a mean
    probability: np.ndarray
    stratum: np.ndarray
    sizes: dict = field(default_factory=dict)
    calibrated: np.ndarray | None = None
    response: float = 0.75


def retailers():
    world = Retailers()
    first, second = (world._month(wave) for wave in WAVES[:2])
    frame = world.files(WAVES[0])[f"frames/{WAVES[0]}.csv"].set_index("unit")
    frame = frame[frame.index.isin(second.index)]
    size = frame["turnover"].to_numpy(float)
    stratum = pd.factorize(frame["region"])[0]
    waves = [
        {"sales": month["sales"].to_numpy(), "web": month["web_sales"].where(month["web_share"] > 0).to_numpy()}
        for month in (first.loc[frame.index], second.loc[frame.index])
    ]
    n = dict(enumerate(np.round(1500 * np.bincount(stratum, size) / size.sum()).astype(int).tolist()))
    probability = sw.inclusion_probabilities(size, n, stratum, max_weight=150)
    return Population(waves, [("sales", None), ("web", "sales")], probability, stratum, {"size": size}, size, 0.7)


def municipalities(names=("RMT85", "ME84")):
    """Tax revenue and employees follow the size closely. Real estate, REV84, does so loosely and has true outliers."""
    rows = reference.data("mu284.csv")
    size = rows["P75"].to_numpy(float)
    values = {name: rows[name].to_numpy(float) for name in names}
    headlines = [(name, None) for name in values]
    stratum = np.zeros(len(rows), int)
    return Population([values], headlines, sw.inclusion_probabilities(size, 100), stratum, {"size": size}, None, 0.85)


def schools():
    """A stratified random sample, with no size to predict from. The score is known for two years."""
    rows = reference.data("apipop.csv").dropna(subset=["enroll"])
    stratum = pd.factorize(rows["stype"], sort=True)[0]
    probability = (np.array([300, 150, 150]) / np.bincount(stratum))[stratum]
    first = {"score": rows["api99"].to_numpy(float), "enroll": rows["enroll"].to_numpy(float)}
    second = {"score": rows["api00"].to_numpy(float), "tested": rows["api_stu"].to_numpy(float)}
    return Population([first, second], [("score", ""), ("enroll", None), ("tested", None)], probability, stratum)


def planted(values, answered, random):
    """Errors in up to MOST of the returns: of one kind or of all, in one field or in the whole return."""
    values, names = {name: column.copy() for name, column in values.items()}, list(values)
    rows = np.flatnonzero(answered)
    kinds = KINDS if random.random() < 0.5 else [random.choice(KINDS)]
    for row in random.choice(rows, random.integers(1, int(MOST * len(rows)) + 1), replace=False):
        kind, given = random.choice(kinds), [name for name in random.permutation(names) if values[name][row] > 0]
        if kind in FACTORS:
            for name in given[: 1 if random.random() < 0.5 else None]:
                values[name][row] *= FACTORS[kind]
        elif len(given) > 1:
            one, other = (values[name] for name in given[:2])
            one[row], other[row] = other[row], one[row]
    return values, kinds[0] if len(kinds) == 1 else "all kinds"


class Wave:
    def __init__(self, population, number, prn, random):
        p = population.probability
        odds = prn / (1 - prn) * (1 - p) / p
        drawn = [np.flatnonzero(population.stratum == h) for h in np.unique(population.stratum)]
        self.units = units = np.concatenate([at[np.argsort(odds[at])[: round(p[at].sum())]] for at in drawn])
        p, self.stratum = p[units], population.stratum[units]
        self.answered = (random.random(len(units)) < population.response) | (p == 1)
        self.true = {name: np.where(self.answered, y[units], np.nan) for name, y in population.waves[number].items()}
        self.headlines = [headline for headline in population.headlines if headline[0] in self.true]
        self.sizes = {name: size[units] for name, size in population.sizes.items()}
        margins, x = None, population.calibrated
        if x is not None:
            z = x[:, None] * np.eye(population.stratum.max() + 1)[population.stratum]
            margins = sw.Margins(z=z[units], totals=z.sum(axis=0), method="ratio")
        self.chain = sw.build_chain(sw.Design.of(p, stratum=self.stratum), self.answered, margins=margins)
        self.design = RoughDesign(
            weights=RoughDesign.response_weights(1 / p, self.stratum, p == 1, self.answered),
            stratum=self.stratum,
            primary=np.arange(len(units)),
            calibrated=None if x is None else x[units],
        )

    def figures(self, values):
        """The headlines and their standard errors, through the whole weighting chain."""
        w, estimates, linearised = self.chain.weights, [], []
        for name, below in self.headlines:
            y = np.nan_to_num(values[name])
            x = np.nan_to_num(values[below]) if below else np.ones(len(y))
            estimates.append(w @ y if below is None else w @ y / (w @ x))
            linearised.append(y if below is None else (y - estimates[-1] * x) / (w @ x))
        return np.array(estimates), np.sqrt(self.chain.pull_back(np.column_stack(linearised)).variance)

    def review(self, values, last):
        """Whether the wave is held up, and the listed (variable, row), worst first."""
        classes = 2 * self.stratum + (self.design.weights == 1)
        expected = {name: expect(y, classes, self.sizes, last.get(name)) for name, y in values.items()}
        whole = np.zeros(len(self.units), int)
        targets = [Target(variable=y, domain=whole, denominator=x or None, mean=x == "") for y, x in self.headlines]
        found = select(self.design, targets, values, expected, asked=dict.fromkeys(values, False))
        changes = {name: np.where(found.listed[name], y - expected[name].values, 0) for name, y in values.items()}
        estimates, errors = self.figures(values)
        held = [
            any(matters(each.together(each.one_way(changes, sign)), each.se[0], cv) for sign in (1, -1))
            for each, cv in zip(found.yardsticks, errors / estimates, strict=True)
        ]
        effects = {name: np.abs(found.largest_effects(name, change)) for name, change in changes.items()}
        listed = [(name, row) for name in values for row in np.flatnonzero(found.listed[name])]
        return held, sorted(listed, key=lambda at: (not found.odd[at[0]][at[1]], -effects[at[0]][at[1]]))

    def corrected(self, values, listed):
        """Only listed values are put right, from the top, and in no more than MOST of the returns."""
        rows = list(dict.fromkeys(row for _, row in listed))[: int(MOST * self.answered.sum())]
        values = {name: column.copy() for name, column in values.items()}
        for name, row in listed:
            values[name][row] = self.true[name][row] if row in rows else values[name][row]
        return values


def study(population, runs, seed):
    """A row for each wave. A second wave keeps 11/12 of the sample, and knows the first as the editor left it."""
    random, rows = np.random.default_rng(seed), []
    for run in range(runs):
        prn, known = random.random(len(population.probability)), {"clean": {}, "edited": {}}
        for number in range(len(population.waves)):
            wave = Wave(population, number, prn, random)
            last = {way: {name: y[wave.units] for name, y in of.items()} for way, of in known.items()}
            wrong, kind = planted(wave.true, wave.answered, random)
            (false_alarm, needless), (held, listed) = (
                wave.review(wave.true, last["clean"]),
                wave.review(wrong, last["edited"]),
            )
            edited, (clean, se) = wave.corrected(wrong, listed), wave.figures(wave.true)
            before, after = (np.abs((wave.figures(values)[0] - clean) / se) for values in (wrong, edited))
            counts = [len({row for _, row in values}) / wave.answered.sum() for values in (needless, listed)]
            for headline, *found in zip(wave.headlines, false_alarm, held, before, after, strict=True):
                rows.append((run, number + 1, headline[0], kind, *found, *counts))
            for way, values in (("clean", wave.true), ("edited", edited)):
                known[way] = {name: np.full(len(prn), np.nan) for name in values}
                for name, column in values.items():
                    known[way][name][wave.units] = column
            prn = np.where(random.random(len(prn)) < 1 / 12, random.random(len(prn)), prn)
    columns = [
        "run",
        "wave",
        "headline",
        "kind",
        "false_alarm",
        "held",
        "before",
        "after",
        "listed_when_clean",
        "listed",
    ]
    return pd.DataFrame(rows, columns=columns)
