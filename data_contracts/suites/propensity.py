"""The propensities' contract."""

from ..settings.survey import Settings
from .rule import LARGEST, Facts, Rule, Tables, between, has_rows, present, unique

# Response groups with a frame total, and the linear models, can give more than 1.
PROBABILITIES = ("logit", "probit", "tree")


def rules(settings: Settings, tables: Tables, facts: Facts) -> list[Rule]:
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
