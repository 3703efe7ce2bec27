"""The propensities' contract."""

from typing import Any, TypedDict

from ..settings.survey import Settings
from .rule import LARGEST, Rule, Tables, between, has_rows, present, unique

# Response groups with a frame total, and the linear models, can give more than 1.
PROBABILITIES = ("logit", "probit", "tree")


class PropensityFacts(TypedDict, total=False):
    model: str
    weighted: bool
    predictors: list[str]
    units: int  # in the model
    respondents: int
    floored: int
    groups: list[dict[str, Any]]  # only with response groups: group, units, respondents, propensity
    # Only for a fitted model, as in `propensity_diagnostics`.
    coefficients: list[dict[str, Any]]
    balance: list[dict[str, Any]]
    diagnostics: dict[str, Any]
    summary: str


def rules(settings: Settings, tables: Tables, facts: PropensityFacts) -> list[Rule]:
    table, model = tables["propensities"], settings.propensity
    respondents = table.select(["id", "propensity"]).filter(table["responded"])
    found = [
        has_rows("propensities"),
        unique("propensities", "id"),
        present("propensities", "propensity", "every respondent has a propensity", data=respondents),
    ]
    if model.model in PROBABILITIES or model.classes or (model.model in ("uniform", "groups") and model.weighted):
        found.append(between("propensities", "propensity", "every propensity lies between 0 and 1", 0, 1 + 1e-12))
    says = "every respondent's propensity is positive and finite"
    return [*found, between("propensities", "propensity", says, 0, LARGEST, above=True, data=respondents)]
