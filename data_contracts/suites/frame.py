"""The frame's contract. Whether a size can be sampled is the sample's concern."""

import pyarrow as pa

from ..settings.survey import Settings
from .rule import Facts, Rule, Tables, between, has_rows, unique


def rules(settings: Settings, tables: Tables, facts: Facts) -> list[Rule]:
    numbers = [column.name for column in tables["frame"].schema if column.type == pa.float64()]
    # A count, since great-expectations takes longer to hash a register's ids than the stage takes to read them.
    blank = pa.table({"ids": [tables["frame"]["id"].null_count]})
    return [
        has_rows("frame"),
        between("frame", "ids", "every unit has an id", 0, 0, data=blank),
        unique("frame", "id", says="no two units share an id"),
        *(between("frame", name, f"{name} is finite", fix=f"correct {name} in the frame") for name in numbers),
    ]
