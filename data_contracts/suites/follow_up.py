"""The follow-up's contract."""

from surveywave.data_contracts.settings.survey import Settings
from surveywave.data_contracts.suites.rule import Facts, Rule, Tables


def rules(settings: Settings, tables: Tables, facts: Facts) -> list[Rule]:
    return []
