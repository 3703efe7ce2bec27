"""The frame's contract. Whether a size can be sampled is the sample's concern."""

import pyarrow as pa

from surveywave.data_contracts.settings.survey import Settings
from surveywave.data_contracts.suites.rule import Facts, Rule, Tables, between, has_rows, present, unique


def rules(settings: Settings, tables: Tables, facts: Facts) -> list[Rule]:
    numbers = [column.name for column in tables["frame"].schema if column.type == pa.float64()]
    return [
        has_rows("frame"),
        present("frame", "id", "every unit has an id"),
        unique("frame", "id", says="no two units share an id"),
        *(between("frame", name, f"{name} is finite", fix=f"correct {name} in the frame") for name in numbers),
    ]
