"""Repeated samples from real and generated populations, for the coverage of intervals by statistic and domain size."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import expit

from support import reference
from surveywave import estimation as sw
from surveywave.estimation.figures.intervals import student
from surveywave.estimation.sampling.order_sampling import OrderDesign
from surveywave.estimation.sampling.rotation import Rotation, two_wave_probability

KINDS = {"total": "totals", "mean": "means, ratios", "ratio": "means, ratios", 0.5: "medians", 0.9: "9th deciles"}


@dataclass(frozen=True)
class Population:
    frame: pd.DataFrame  # with the column size, and the domains coarse and fine
    n: int
    variables: tuple
    ratios: tuple
    totals_only: bool = False

    @cached_property
    def figures(self):
        if self.totals_only:
            return [sw.Figure(statistic="total", variable=y, by=["coarse"]) for y in self.variables]
        by = ["coarse", "fine"]
        figures = [sw.Figure(statistic=s, variable=y, by=by) for y in self.variables for s in ("total", "mean")]
        figures += [sw.Figure(statistic="ratio", variable=y, denominator=x, by=by) for y, x in self.ratios]
        return figures + [sw.Figure(statistic="quantile", variable=y, q=[0.5, 0.9], by=by) for y in self.variables]

    @cached_property
    def domains(self):
        return {by: self.frame[by].value_counts().to_dict() for by in ("coarse", "fine")}

    def estimate(self, chain, rows, probability):
        frame = self.frame[["coarse", "fine"]].assign(probability=probability)
        return sw.estimate(chain, self.frame.iloc[rows], self.figures, domains=self.domains, frame=frame)

    def truth(self, keys):
        return np.array([self._true(key) for key in keys])

    def _true(self, key):
        part = self.frame if key.by is None else self.frame[self.frame[key.by] == key.domain]
        y = part[key.variable]
        if key.q is not None:
            return np.quantile(y, key.q, method="inverted_cdf")
        return (
            y.sum() / part[key.denominator].sum() if key.denominator else y.agg(key.statistic.replace("total", "sum"))
        )


@cache
def mu284():
    """Swedish municipalities. Tax revenue and property values follow size; council seats hardly do."""
    frame = reference.data("mu284.csv")
    frame = frame.assign(size=frame["P75"], fine=frame["REG"].astype(str), coarse=np.where(frame["REG"] < 5, "a", "b"))
    return Population(frame, 120, ("RMT85", "REV84", "SS82"), (("RMT85", "P85"), ("CS82", "S82")))


@cache
def apipop():
    """Californian schools. The pupils tested follow size; the score and the share of English learners do not."""
    frame = reference.data("apipop.csv").dropna(subset="enroll").reset_index(drop=True)
    large = frame["county"].isin(frame["county"].value_counts().index[:12])
    frame = frame.assign(size=frame["enroll"], coarse=frame["stype"], fine=frame["county"].where(large, "others"))
    return Population(frame, 500, ("api_stu", "api00", "ell"), (("api00", "api99"), ("ell", "meals")))


@cache
def generated(spread, noise, seed):
    """Lognormal sizes. One variable follows size closely, one loosely and one not at all."""
    rng, units = np.random.default_rng(seed), 4000
    size = rng.lognormal(0, spread, units)
    frame = pd.DataFrame({"size": size, "close": size * rng.lognormal(0, noise[0], units)})
    frame["loose"], frame["unrelated"] = size * rng.lognormal(0, noise[1], units), rng.lognormal(0, noise[1], units)
    frame["other"], frame["block"] = rng.lognormal(0, noise[0], units), np.arange(units) // 20
    frame["coarse"] = rng.choice(list("abcd"), units, p=[0.4, 0.3, 0.17, 0.13])
    frame["fine"] = rng.choice(list("abcdefghijklmnop"), units, p=np.linspace(0.04, 0.085, 16))
    return Population(frame, 500, ("close", "loose", "unrelated"), (("loose", "close"), ("unrelated", "other")))


# The rules' constants were chosen on other samples, and on populations generated from other seeds.
POPULATIONS = {
    "mu284": mu284,
    "apipop": apipop,
    "skewed": partial(generated, 1.2, (0.3, 0.8), 11),
    "well-behaved": partial(generated, 0.4, (0.15, 0.3), 12),
}


class Survey:
    """A Pareto or size-stratified sample, about 70% logistic response, a logit, and ratio or linear calibration."""

    def __init__(self, population, design, missing_take_alls=False, follow_up=0):
        self.population, self.size, self.follow_up = population, population.frame["size"].to_numpy(float), follow_up
        self.probability = sw.inclusion_probabilities(self.size, population.n)
        self.stratum, self.scheme = np.zeros(len(self.size), dtype=int), "pareto"
        if design == "stratified":
            self._stratify()
        self.draw = OrderDesign.prepare(self.probability, self.stratum).draw
        score = np.log(self.size)
        self.predictors = sw.model_matrix(pd.DataFrame({"score": score}), [], ["score"])
        self.p = expit(0.7 + 0.3 * (score - score.mean()) / score.std())
        if not missing_take_alls:
            self.p[self.probability == 1] = 1

    def _stratify(self):
        """Pareto's take-alls, and four strata with equal sums of √size and equal samples."""
        order, rest = np.argsort(self.size, kind="stable"), self.probability < 1
        running = np.cumsum((np.sqrt(self.size) * rest)[order])
        self.stratum[order] = np.minimum(4 * running / running[-1], 3)
        self.stratum[~rest], self.scheme = 4, "srs"
        drawn = (self.population.n - (~rest).sum()) // 4
        self.probability = np.where(rest, drawn / np.bincount(self.stratum)[self.stratum], 1)

    def sample(self, rng, linear, numbers=None, luck=None):
        """The positions of a sample, and its chain."""
        rows = self.draw(rng.random(len(self.size)) if numbers is None else numbers)
        size, stratum = self.size[rows], self.stratum[rows]
        design = sw.Design.of(self.probability[rows], stratum=stratum, size=size, scheme=self.scheme, ids=rows)
        margins = sw.Margins(z=size[:, None], totals=[self.size.sum()], method="ratio")
        if linear:
            margins = sw.Margins(z=np.column_stack([size**0, size]), totals=[len(self.size), self.size.sum()])
        responded, follow_up = (rng.random(len(rows)) if luck is None else luck[rows]) < self.p[rows], None
        if self.follow_up:
            follow_up = sw.FollowUp(first_nonrespondent=~responded)
            for h in np.unique(stratum):
                cell = np.flatnonzero(follow_up.first_nonrespondent & (stratum == h))
                responded[rng.choice(cell, round(self.follow_up * len(cell)), replace=False)] = True
        response = sw.Response(model="logit", predictors=self.predictors.take(rows))
        return rows, sw.build_chain(design, responded, response=response, follow_up=follow_up, margins=margins)

    def estimates(self, runs, seed):
        rng = np.random.default_rng(seed)
        for run in range(runs):
            rows, chain = self.sample(rng, linear=run % 2)
            yield self.population.estimate(chain, rows, self.probability)


def clusters(population, column, count, runs, seed):
    """Whole clusters, drawn by Pareto in proportion to their number of units, with 70% response."""
    rng, cluster = np.random.default_rng(seed), pd.factorize(population.frame[column])[0]
    chance = sw.inclusion_probabilities(np.bincount(cluster), count)
    draw, probability = OrderDesign.prepare(chance).draw, chance[cluster]
    for _ in range(runs):
        rows = np.flatnonzero(np.isin(cluster, draw(rng.random(len(chance)))))
        design = sw.Design.of(probability[rows], cluster=cluster[rows], fpc=1 - probability[rows])
        chain = sw.build_chain(design, rng.random(len(rows)) < 0.7, take_all="reweight")
        yield population.estimate(chain, rows, probability)


def changes(population, runs, seed):
    """Each value moves by about 10%, a twelfth of the sample is rotated, and 80% keep their inclination to respond."""
    rng, frame, survey = np.random.default_rng(seed), population.frame, Survey(population, "Pareto")
    names, rotations = [*population.variables, "other"], [Rotation(0, 12), Rotation(1, 12)]
    later = replace(population, frame=frame.assign(**{y: frame[y] * rng.lognormal(0, 0.1, len(frame)) for y in names}))
    found, truth = [], None
    for run in range(runs):
        (prn, group, luck, new, kept), waves = rng.random((5, len(frame))), []
        for each, rotation, inclination in zip(
            (population, later), rotations, (luck, np.where(kept < 0.8, luck, new)), strict=True
        ):
            rows, chain = survey.sample(rng, run % 2, rotation.numbers(prn, group), inclination)
            waves.append(each.estimate(chain, rows, survey.probability))
        first, second = waves
        moved = sw.change(*waves, sw.Pairing.of(first.chain, second.chain, partial(two_wave_probability, *rotations)))
        truth = later.truth(moved.keys) - population.truth(moved.keys) if truth is None else truth
        margin = student(np.minimum(first.design_df, second.design_df)) * moved.se
        plain, flagged = (moved.change - margin, moved.change + margin), first.unreliable | second.unreliable
        counted = _counts(first) & _counts(second)
        found.append(_judged(second, truth, (moved.lower, moved.upper), plain, flagged, counted))
    return _table(found, moved.keys, population.truth(moved.keys))


def outcomes(samples, population):
    """A row for each sample and figure that counts."""
    found, truth = [], None
    for each in samples:
        truth = population.truth(each.keys) if truth is None else truth
        found.append(_judged(each, truth, (each.lower, each.upper), _plain(each), each.unreliable, _counts(each)))
    return _table(found, each.keys, truth)


def summary(found, by):
    """In percent: the coverage of plain intervals, that of the unflagged figures, and the share flagged."""
    groups, kept = found.groupby(by, observed=True), found[~found["flagged"]].groupby(by, observed=True)
    measures = {
        "figures": groups.size(),
        "plain": 100 * groups["plain"].mean(),
        "covered": 100 * kept["covered"].mean(),
    }
    measures |= {"width": kept["width"].sum() / kept["plain_width"].sum(), "flagged": 100 * groups["flagged"].mean()}
    return pd.DataFrame(measures).dropna()


def _counts(found):
    return (found.respondents >= 10) & (found.se > 0) & (found.se < 0.25 * np.abs(found.estimate))


def _plain(found):
    """The intervals at the design's degrees of freedom."""
    t, spread = student(found.design_df), np.sqrt(found.variance)
    lower, upper = found.estimate - t * spread, found.estimate + t * spread
    for statistic in found.statistics:
        if statistic.distributions is not None:
            at, q = statistic.block.columns, np.array([q for _, q in statistic.block.parts])
            ends = statistic.distributions.woodruff(q, spread[at].reshape(-1, len(q)), t[at].reshape(-1, len(q)))
            lower[at], upper[at] = ends[0].ravel(), ends[1].ravel()
    return lower, upper


def _judged(found, truth, ends, plain, flagged, counted):
    columns = {"figure": np.arange(len(truth)), "answers": found.respondents, "flagged": flagged}
    for covered, width, (lower, upper) in (("covered", "width", ends), ("plain", "plain_width", plain)):
        columns |= {covered: (lower <= truth) & (truth <= upper), width: upper - lower}
    return {name: values[counted] for name, values in columns.items()}


def _table(found, keys, levels):
    table = pd.DataFrame({name: np.concatenate([each[name] for each in found]) for name in found[0]})
    figure = table["figure"].to_numpy()
    table[["width", "plain_width"]] /= levels[figure, None]
    statistic = np.array([KINDS[key.q or key.statistic] for key in keys], dtype=object)[figure]
    return table.assign(
        statistic=pd.Categorical(statistic, list(dict.fromkeys(KINDS.values()))),
        variable=pd.Categorical([key.variable for key in keys])[figure],
        domain=pd.Categorical(["part" if key.by else "whole" for key in keys])[figure],
        respondents=pd.cut(table["answers"], [9, 29, np.inf], labels=["10 to 29", "30 or more"]),
    )
