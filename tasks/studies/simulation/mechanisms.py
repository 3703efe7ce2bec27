"""Response mechanisms: each unit's true chance of responding, which the survey's own model may or may not capture."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.data_contracts.settings.simulate import SimulatedResponse
from surveywave.data_contracts.settings.survey import Settings
from surveywave.errors import SettingsError
from surveywave.estimation.response.predictors import classify, model_matrix
from surveywave.terms import columns_of
from surveywave.wording import shortened

from ...engine.snapshot import Snapshot
from ...files.categories import match_categories
from .population import Population
from .predictors import known_columns, logistic_fit, scaled_matrix

DEFAULT_RATE = 0.7
WHERE = "[simulate.response]"


def mechanism_columns(response: SimulatedResponse) -> tuple[list[str], list[str]]:
    """The frame's numbers and categories that the mechanism names."""
    numbers = [*(response.numbers or []), *(term for term in response.slopes if "=" not in term)]
    categories = [*response.by, *(response.categories or []), *(term.rpartition(":")[0] for term in numbers)]
    categories += [term.partition("=")[0] for term in response.slopes if "=" in term]
    return columns_of([], [term.rpartition(":")[2] for term in numbers]), columns_of(filter(None, categories))


def chances(
    population: Population, inclusion: np.ndarray, settings: Settings, fitted_to: Snapshot | None
) -> tuple[np.ndarray, str]:
    """Each unit's chance, and a sentence about it. `rate` is met on average over samples with these probabilities."""
    response, frame = settings.simulate.response, population.frame
    mechanism, rate = response.mechanism or ("fitted" if fitted_to else "uniform"), response.rate
    sampled = inclusion * ~population.ineligible
    if mechanism == "groups":
        p, how = _by_groups(frame, response), f"differs by {', '.join(response.by)}"
    else:
        if mechanism == "fitted":
            odds, how = _fitted(frame, settings, fitted_to)
        elif mechanism == "dependent":
            odds, how = _dependent(population, settings)
        elif mechanism == "logistic":
            odds, how = _logistic(frame, response), f"is logistic in {', '.join(response.slopes)}"
        else:
            odds, how = np.zeros(len(frame)), "is equally likely for all"
        if rate is None and mechanism != "fitted":
            rate = _rate_of(fitted_to) if fitted_to else DEFAULT_RATE
        p = expit(odds) if rate is None else _at_rate(odds, sampled, rate)
    return p, f"Response {how}, with an expected rate of {np.average(p, weights=sampled):.0%}."


def _at_rate(odds: np.ndarray, weights: np.ndarray, rate: float) -> np.ndarray:
    from scipy.optimize import brentq

    if rate == 1:
        return np.ones(len(odds))
    reach = np.abs(odds).max() + 50
    return expit(odds + brentq(lambda shift: np.average(expit(odds + shift), weights=weights) - rate, -reach, reach))


def _by_groups(frame: pd.DataFrame, response: SimulatedResponse) -> np.ndarray:
    groups = classify(*(frame[name] for name in columns_of(response.by)))
    listed = {name: rate for name, rate in response.rates.items() if name != "default"}
    matched = match_categories(listed, groups.labels)
    if unknown := [name for name in listed if name not in matched]:
        fix = f"use {shortened(list(groups.labels), ', ')}"
        raise SettingsError(f"{WHERE} rates", f"the frame has no group {unknown[0]}", fix)
    rates = {label: listed[name] for name, label in matched.items()}
    if "default" not in response.rates and (absent := [label for label in groups.labels if label not in rates]):
        raise SettingsError(f"{WHERE} rates", f"there is none for {shortened(absent, ', ')}", "add it, or a `default`")
    return np.array([rates.get(label, response.rates.get("default")) for label in groups.labels])[groups.codes]


def _logistic(frame: pd.DataFrame, response: SimulatedResponse) -> np.ndarray:
    odds = np.zeros(len(frame))
    for term, slope in response.slopes.items():
        column, is_category, category = (part.strip() for part in term.partition("="))
        if is_category:
            groups = classify(*(frame[name] for name in columns_of([column])))
            odds += slope * (groups.codes == groups.labels.index(_spelled(category, list(groups.labels), "slopes")))
        else:
            odds += slope * model_matrix(frame, [], [term]).numbers[term]
    return odds


def _dependent(population: Population, settings: Settings) -> tuple[np.ndarray, str]:
    """A unit with members goes by their mean, and a skipped question counts as 0."""
    response = settings.simulate.response
    name = response.variable or next(iter(settings.variables))
    values, number = population.answers(settings).values, settings.variables[name].type == "number"
    if number == (response.category is not None):
        fix = "remove `category`" if number else "set `category` to the one that decides"
        raise SettingsError(WHERE, f"{name} is a {settings.variables[name].type}", fix)
    y = values[name].fillna(0) if number else values[name]
    if response.category is not None:
        y = y == _spelled(response.category, sorted(y.dropna().unique()), "category")
    score = y.groupby(values["id"], sort=False).mean()
    if number:
        score = ndtri((score.rank() - 0.5) / len(score))
    return response.slope * score.to_numpy(), f"depends on {name} itself"


def _fitted(frame: pd.DataFrame, settings: Settings, snapshot: Snapshot | None) -> tuple[np.ndarray, str]:
    if snapshot is None:
        raise SettingsError(WHERE, "no wave has weights yet, so response cannot be fitted", "choose another mechanism")
    outcomes, response = _first_outcomes(snapshot), settings.simulate.response
    place = pd.Index(frame["id"]).get_indexer(outcomes["id"])
    if not (place >= 0).any():
        raise SettingsError(WHERE, f"no unit of wave {snapshot.wave} is in the frame", "choose another mechanism")
    categories, numbers = known_columns(settings, frame, int((place >= 0).sum()))
    if response.categories is not None or response.numbers is not None:
        categories, numbers = response.categories or [], response.numbers or []
    x = scaled_matrix(frame, categories, numbers)
    beta = logistic_fit(x[place[place >= 0]], outcomes["outcome"].isin(RESPONDED).to_numpy()[place >= 0])
    return x @ beta, f"is fitted to wave {snapshot.wave} on {', '.join([*categories, *numbers]) or 'a constant'}"


def _first_outcomes(snapshot: Snapshot) -> pd.DataFrame:
    """Before any follow-up, and without the ineligible units."""
    outcomes = snapshot.table("outcomes", ["id", "outcome"])
    if snapshot.has("phases"):
        outcomes["outcome"] = snapshot.table("phases", ["first_outcome"])["first_outcome"]
    return outcomes[outcomes["outcome"] != "ineligible"]


def _rate_of(snapshot: Snapshot) -> float:
    return float(_first_outcomes(snapshot)["outcome"].isin(RESPONDED).mean())


def _spelled(category: str, known: list[str], key: str) -> str:
    if category not in (matched := match_categories([category], known)):
        raise SettingsError(f"{WHERE} {key}", f"no unit is in {category}", f"use one of {shortened(known, ', ')}")
    return matched[category]
