"""A population with no random numbers in it, and repeated two-phase surveys of it through the estimation chain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from surveywave.estimation.planning.follow_up import allocate_follow_up, proportional_sizes
from surveywave.estimation.planning.follow_up_forecast import FirstPhase, Targets, forecast
from surveywave.estimation.planning.subsampling import form_cells, subsample
from surveywave.estimation.response.predictors import model_matrix
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.sampling.inclusion import inclusion_probabilities
from surveywave.estimation.sampling.order_sampling import OrderDesign
from surveywave.estimation.weighting.calibration import calibrate
from surveywave.estimation.weighting.calibration_step import Margins
from surveywave.estimation.weighting.chain import Chain, build_chain
from surveywave.estimation.weighting.nonresponse import FollowUp, Response

from .comparison import NORMAL_95


@cache
def population() -> pd.DataFrame:
    i = np.arange(1, 6001)
    phi = {t: (i * np.sqrt(t)) % 1 for t in (2, 3, 5)}
    x, noise = np.exp(0.4 * ndtri(phi[2])), ndtri(phi[5])
    y = (1 + 0.25 * (i % 3)) * x * np.exp(0.6 * noise)
    return pd.DataFrame(
        {"stratum": i % 3, "x": x, "noise": noise, "y": y, "domain": 1 * (phi[3] > 0.4) + (phi[3] > 0.7)}
    )


@dataclass(frozen=True)
class Study:
    """200 units in each of three strata, and three domain totals."""

    pps: bool = True  # Pareto and calibration to each domain's count and x; else SRS and a ratio to the counts
    rate: float = 0.6  # of response to the follow-up
    kappa: float = 0.0  # how far the first response depends on y itself
    domains_known: bool = True
    target_cv: float | None = 0.07
    budget: float | None = None
    shares: tuple[float, float] = (0.4, 0.7)  # where the three domains are cut


# Domains with 55%, 30% and 15% of the units, and calls for about half the nonrespondents.
UNEVEN = Study(target_cv=None, budget=150, shares=(0.55, 0.85))


def surveys(
    study: Study,
    replicates: int,
    seed: int | Sequence[int],
    alphas: Sequence[float] = (0.0,),
    proportional: bool = False,
) -> Iterator[tuple[np.ndarray, Chain, list[tuple[Any, ...]]]]:
    """For each replicate and estimator: the sample's positions, its chain, and its rows of `simulate`."""
    units, rng = population(), np.random.default_rng(seed)
    stratum, x, noise, y = (units[name].to_numpy() for name in ("stratum", "x", "noise", "y"))
    domain = np.searchsorted(study.shares, (np.arange(1, 6001) * np.sqrt(3)) % 1)
    inside = np.eye(3)[domain]
    z = np.hstack([inside, inside * x[:, None]]) if study.pps else inside
    probability = inclusion_probabilities(x if study.pps else np.ones(6000), dict.fromkeys(range(3), 200), stratum)
    order, totals, truth = OrderDesign.prepare(probability, stratum), z.sum(axis=0), y @ inside
    predictors = model_matrix(units, [], ["log(x)"])
    for _ in range(replicates):
        s = order.draw(rng.random(6000))
        first = rng.random(600) < expit(0.5 * np.log(x[s]) - study.kappa * noise[s])
        cells = form_cells(~first, stratum[s], domain[s] if study.domains_known else None, response_rate=study.rate)
        expected = forecast(
            FirstPhase(probability=probability[s], stratum=stratum[s], resolved=first),
            cells,
            Targets(values=np.where(first, y[s], np.nan)[:, None], domains=inside[s], size=x[s]),
            partial(calibrate, z=z[s], totals=totals),
            respondents_only=not study.domains_known,
        )
        plan = allocate_follow_up(expected, cells, target_cv=study.target_cv, budget=study.budget)
        design = Design.of(probability[s], stratum=stratum[s], scheme="pareto" if study.pps else "srs")
        uniform, willing = rng.random(600), rng.random(600) < study.rate
        estimators: list[tuple[float | str, float, np.ndarray]] = [(alpha, alpha, plan.sizes) for alpha in alphas]
        if proportional:
            estimators.append(("proportional", 0.0, proportional_sizes(cells, plan.allocation.cost)))
        for name, alpha, sizes in estimators:
            chain = build_chain(
                design,
                first | (subsample(cells.code, sizes, uniform) & willing),
                response=Response(model="logit", predictors=predictors.take(s)) if alpha else None,
                follow_up=FollowUp(first_nonrespondent=~first, cell=cells.code, alpha=alpha),
                margins=Margins(z=z[s], totals=totals),
            )
            values = inside[s] * y[s, None]
            errors, variances = chain.weights @ values / truth - 1, chain.pull_back(values).variance / truth**2
            rows = [(name, d, errors[d], variances[d], sizes.sum(), plan.cv[d], plan.unreachable[d]) for d in range(3)]
            yield s, chain, rows


def simulate(
    study: Study,
    replicates: int,
    seed: int | Sequence[int],
    alphas: Sequence[float] = (0.0,),
    proportional: bool = False,
) -> pd.DataFrame:
    """A row for each replicate, estimator and domain. The estimators are the alphas, and "proportional"."""
    rows = [row for *_, each in surveys(study, replicates, seed, alphas, proportional) for row in each]
    return pd.DataFrame(rows, columns=["estimator", "domain", "error", "variance", "cases", "expected", "unreachable"])


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """By estimator: means over the three domains, in percent but for the cases and the ratio of variances."""
    rows = rows.assign(covered=rows["error"].abs() <= NORMAL_95 * np.sqrt(rows["variance"]))
    groups = rows.groupby(["estimator", "domain"], sort=False)
    means, cv = groups.mean(), groups["error"].std()
    table = pd.DataFrame(
        {
            "cases": means["cases"],
            "bias": 100 * means["error"],
            "cv": 100 * cv,
            "expected": 100 * means["expected"],
            "ratio": means["variance"] / cv**2,
            "coverage": 100 * means["covered"],
        }
    ).groupby("estimator", sort=False)
    return table.mean().assign(worst=table["cv"].max())
