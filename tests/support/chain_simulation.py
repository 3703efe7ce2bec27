"""Repeated samples and responses from made-up populations, through the whole estimation chain."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, stdtrit

from surveywave.estimation.arrays.classes import classify
from surveywave.estimation.editing.items import Variable
from surveywave.estimation.figures.domains import Figure
from surveywave.estimation.figures.estimates import estimate
from surveywave.estimation.response.predictors import model_matrix
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.sampling.inclusion import inclusion_probabilities
from surveywave.estimation.sampling.order_sampling import OrderDesign
from surveywave.estimation.sampling.rotation import Rotation, two_wave_probability
from surveywave.estimation.series.covariance import Pairing
from surveywave.estimation.weighting.calibration_step import Margins
from surveywave.estimation.weighting.chain import build_chain
from surveywave.estimation.weighting.nonresponse import FollowUp, Response
from surveywave.estimation.weighting.replicates import replicate_variance

N = 4000


@cache
def firms():
    """Skewed sizes in four strata. Sales are proportional to size, times effects of kind and x, and noise."""
    rng = np.random.default_rng(2026)
    frame = pd.DataFrame({"id": [f"{i:04}" for i in range(N)], "size": 1 + rng.lognormal(1.5, 1.2, N)})
    frame["region"], frame["kind"], frame["x"] = rng.integers(4, size=N), rng.integers(3, size=N), rng.uniform(-1, 1, N)
    frame["noise"], frame["closed"] = rng.normal(size=N), rng.random(N) < 0.08
    frame["y"] = frame["size"] * np.exp(0.15 * frame["kind"] + 0.3 * frame["x"] + 0.3 * frame["noise"])
    frame["later"] = frame["y"] * rng.lognormal(0.02, 0.1, N)
    return frame


def true_propensity(frame, model):
    """About 65%, and of the form that the model assumes."""
    score = (0.7 * frame["x"] + 0.3 * (frame["kind"] - 1)).to_numpy()
    return {
        "uniform": 0.5 + 0.1 * frame["region"].to_numpy(),
        "groups": 0.5 + 0.15 * frame["kind"].to_numpy(),
        "logit": expit(0.7 + 1.2 * score),
        "probit": ndtr(0.42 + 0.7 * score),
        "linear": 0.65 + 0.28 * score,
        "reciprocal": 1 / (1.6 - 0.55 * score),
        "population": 1 / (1.6 - 0.55 * score),
        "tree": np.where(frame["x"] > 0, 0.8, 0.5),
        "own sales": expit(0.5 - 0.8 * frame["noise"].to_numpy()),
    }[model]


@dataclass(frozen=True)
class Case:
    model: str = "logit"
    n: int = 400
    method: str | None = None
    bounds: tuple | None = None
    options: dict = field(default_factory=dict)
    truth: str | None = None  # the form of the true propensity, if not the model's
    eligibility: bool = False  # 8% have closed, and for 10% that is unknown
    take_all: str = "fixed"  # fixed take-alls all respond, unless there is imputation
    impute: str | None = None  # a fifth of the respondents leave sales blank, and a tenth of the take-alls are missing
    follow_up: float = 0  # the share of nonrespondents who are followed up, and answer
    alpha: float = 0


class Study:
    def __init__(self, case):
        self.case, self.frame = case, firms()
        frame = self.frame
        self.size, region = frame["size"].to_numpy(), frame["region"].to_numpy()
        self.probability = inclusion_probabilities(self.size, dict.fromkeys(range(4), case.n // 4), strata=region)
        self.draw = OrderDesign.prepare(self.probability, region).draw
        fixed = (self.probability == 1) & (case.take_all == "fixed")
        self.p = np.where(fixed, 0.9 if case.impute else 1, true_propensity(frame, case.truth or case.model))
        self.closed = frame["closed"].to_numpy() & case.eligibility
        self.hidden = 0.1 * case.eligibility * ~fixed
        self.ids, self.strata, self.kinds = frame["id"].to_numpy(), classify(region), classify(frame["kind"])
        self.predictors = model_matrix(frame, ["kind"], ["x"], population=frame[~fixed])
        sums = pd.Series(self.probability)[self.probability < 1].groupby([frame["region"], frame["kind"]]).sum()
        self.group_totals = {(str(stratum), str(kind)): total for (stratum, kind), total in sums.items()}
        self.z = np.eye(3)[frame["kind"]] * self.size[:, None]
        if case.method != "ratio":
            self.z = np.column_stack([np.eye(4)[region], self.z])

    def chain(self, rng, numbers=None, chances=None):
        """A sample's positions and its chain, from the units' random numbers for selection and for response."""
        case = self.case
        rows = self.draw(rng.random(N) if numbers is None else numbers)
        design = Design.of(
            self.probability[rows],
            stratum=self.strata.take(rows),
            size=self.size[rows],
            scheme="pareto",
            ids=self.ids[rows],
        )
        unknown = rng.random(len(rows)) < self.hidden[rows]
        ineligible = self.closed[rows] & ~unknown
        responded = ((rng.random(N) if chances is None else chances) < self.p)[rows] & ~unknown & ~ineligible
        follow_up = None
        if case.follow_up:
            follow_up = FollowUp(first_nonrespondent=~responded & ~ineligible, alpha=case.alpha)
            for stratum in range(4):
                cell = np.flatnonzero(follow_up.first_nonrespondent & (design.strata.codes == stratum))
                responded[rng.choice(cell, round(case.follow_up * len(cell)), replace=False)] = True
        grouped = {"groups": self.kinds.take(rows), "group_totals": self.group_totals} if case.model == "groups" else {}
        margins = case.method and Margins(
            z=self.z[rows], totals=self.z.sum(axis=0), method=case.method, bounds=case.bounds
        )
        predictors = None if case.model in ("uniform", "groups") else self.predictors.take(rows)
        return rows, build_chain(
            design,
            responded,
            ineligible=ineligible,
            unknown=unknown,
            response=Response(model=case.model, predictors=predictors, **grouped, **case.options),
            follow_up=follow_up,
            margins=margins,
            take_all=case.take_all,
        )

    def totals(self, runs, seed=0, replicated=0):
        """The summary for total sales; the first `replicated` runs also get errors from 200 replicates."""
        rng, y = np.random.default_rng(seed), self.frame["y"].to_numpy() * ~self.closed
        results, ratios = [], []
        for run in range(runs):
            rows, chain = self.chain(rng)
            values = y[rows]
            if self.case.impute or chain.uniform:
                values = np.where(rng.random(len(rows)) < 0.2 * bool(self.case.impute), np.nan, values)
                variable = Variable(name="y", kind="number", impute=[self.case.impute or "mean"], classes=["kind"])
                data = pd.DataFrame({"y": values, "kind": self.kinds.codes[rows].astype(str)})
                arguments = (chain, data, [Figure(statistic="total", variable="y")], [variable])
                found = estimate(*arguments, replicates=0)
                results.append((found.estimate[0], found.se[0] ** 2, found.df[0]))
                if run < replicated:
                    ratios.append(estimate(*arguments, replicates=200, seed=run).se[0] / found.se[0])
                continue
            results.append((chain.weights @ values, chain.pull_back(values).variance[0], chain.df))
            if run < replicated:
                ratios.append(np.sqrt(_replicate_variance(chain, lambda w: values @ w, run) / results[-1][1]))  # noqa: B023
        return summary(results, y.sum(), ratios)

    def changes(self, runs, lag, persistence, seed=0):
        """The summary for the change in sales over `lag` waves, when units stay for 12.

        With chance `persistence`, a unit's inclination to respond is the same in both waves.
        """
        rng, rotations = np.random.default_rng(seed), [Rotation(0, 12, 0.0), Rotation(lag, 12, 0.0)]
        values, results = [self.frame[name].to_numpy() for name in ("y", "later")], []
        for _ in range(runs):
            prn, group, inclination = rng.random((3, N))
            chances = [inclination, np.where(rng.random(N) < persistence, inclination, rng.random(N))]
            (first, one), (second, two) = (
                self.chain(rng, rotation.numbers(prn, group), chance)
                for rotation, chance in zip(rotations, chances, strict=True)
            )
            before, after = one.pull_back(values[0][first]), two.pull_back(values[1][second])
            pairing = Pairing.of(one, two, lambda a, b: two_wave_probability(*rotations, a, b))
            variance = before.variance + after.variance - 2 * pairing.covariance(before, after)
            results.append((two.weights @ values[1][second] - one.weights @ values[0][first], variance[0], one.df))
        return summary(results, values[1].sum() - values[0].sum(), level=values[0].sum())


def households(runs, seed=0, replicated=0):
    """The unemployment rate from 60 of 1,500 areas and 10 of each one's 40 addresses, raked with one weight each."""
    rng = np.random.default_rng(2027)
    area = np.repeat(np.arange(1500), 40)
    poverty, persons = rng.normal(size=1500)[area], rng.integers(1, 5, len(area))
    home, first = np.repeat(np.arange(len(area)), persons), np.cumsum(persons) - persons
    age = rng.integers(4, size=len(home))
    active = rng.random(len(home)) < np.array([0.5, 0.85, 0.8, 0.3])[age]
    jobless = active & (rng.random(len(home)) < expit(-2 + 0.5 * poverty[home] + 0.6 * (age == 0)))
    predictors, z = model_matrix(pd.DataFrame({"poverty": poverty}), [], ["poverty"]), np.eye(4)[age]

    rng, results, ratios = np.random.default_rng(seed), [], []
    for run in range(runs):
        areas = np.concatenate([500 * h + rng.choice(500, 20, replace=False) for h in range(3)])
        rows = np.sort((40 * areas[:, None] + np.argsort(rng.random((60, 40)))[:, :10]).ravel())
        unit = np.repeat(np.arange(600), persons[rows])
        members = first[rows][unit] + np.arange(len(unit)) - np.searchsorted(unit, unit)
        chain = build_chain(
            Design.of(np.full(600, 0.01), stratum=area[rows] // 500, cluster=area[rows]),
            rng.random(600) < expit(0.8 - 0.5 * poverty[rows]),
            response=Response(model="logit", predictors=predictors.take(rows)),
            margins=Margins(z=z[members], totals=z.sum(axis=0), method="raking", same_weight=True),
            unit=unit,
        )
        y, x = 1.0 * jobless[members], 1.0 * active[members]
        rate = chain.weights @ y / (chain.weights @ x)
        results.append((rate, chain.pull_back((y - rate * x) / (chain.weights @ x)).variance[0], chain.df))
        if run < replicated:
            ratios.append(np.sqrt(_replicate_variance(chain, lambda w: y @ w / (x @ w), run) / results[-1][1]))  # noqa: B023
    return summary(results, jobless.sum() / active.sum(), ratios)


@dataclass(frozen=True)
class Summary:
    """Each measure with its Monte Carlo standard error."""

    bias: float  # relative to the level
    bias_error: float
    variance: float  # between runs
    variance_ratio: float  # mean estimated variance over the variance between runs
    variance_error: float
    coverage: float
    coverage_error: float
    replicate_ratio: float  # mean of replicate over linearised standard error


def summary(results, truth, ratios=(), level=None):
    estimates, variances, df = np.array(results).T
    runs, squares = len(results), (estimates - estimates.mean()) ** 2
    ratio = variances.mean() / estimates.var(ddof=1)
    covered = np.abs(estimates - truth) <= stdtrit(df, 0.975) * np.sqrt(variances)
    return Summary(
        bias=(estimates.mean() - truth) / (level or truth),
        bias_error=estimates.std() / np.sqrt(runs) / (level or truth),
        variance=estimates.var(ddof=1),
        variance_ratio=ratio,
        variance_error=(variances - ratio * squares).std() / squares.mean() / np.sqrt(runs),
        coverage=covered.mean(),
        coverage_error=covered.std() / np.sqrt(runs),
        replicate_ratio=np.mean(ratios) if len(ratios) else np.nan,
    )


def _replicate_variance(chain, statistic, seed):
    replicated, value = statistic(chain.replicates(200, seed).weights), statistic(chain.weights)
    return replicate_variance(replicated - np.asarray(value)[..., None])
