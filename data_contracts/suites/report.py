"""The report's contract: the summary that releases, trends and the index rely on."""

import pyarrow as pa

from ..settings.survey import Settings
from .rule import Facts, Rule, Tables, one_of


def rules(settings: Settings, tables: Tables, facts: Facts) -> list[Rule]:
    summary = pa.table({"id": [facts["wave"]], "verdict": [str(facts["verdict"])]})
    allowed = ["Review", "Hold"] if facts["reasons"] else ["Pass", "Review"]
    return [one_of("summary", "verdict", allowed, "the verdict agrees with its reasons", data=summary)]
