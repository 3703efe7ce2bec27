"""The frame's contract. Whether a size can be sampled is the sample's concern."""

from typing import TypedDict

from ..settings.survey import Settings
from .rule import Rule, Tables, between, has_rows, unique


class FrameFacts(TypedDict, total=False):
    """What does not apply is None, as is all that compares when no earlier wave has a frame."""

    source: str  # the file
    units: int
    size: str | None  # the column
    size_total: float | None
    previous_wave: str | None
    previous_units: int | None
    previous_size_total: float | None
    births: int | None
    deaths: int | None
    summary: str


def rules(settings: Settings, tables: Tables, facts: FrameFacts) -> list[Rule]:
    import pyarrow as pa

    numbers = [column.name for column in tables["frame"].schema if column.type == pa.float64()]
    # A count, since great-expectations takes longer to hash a register's ids than the stage takes to read them.
    blank = pa.table({"ids": [tables["frame"]["id"].null_count]})
    return [
        has_rows("frame"),
        between("frame", "ids", "every unit has an id", 0, 0, data=blank),
        unique("frame", "id", says="no two units share an id"),
        *(between("frame", name, f"{name} is finite", fix=f"correct {name} in the frame") for name in numbers),
    ]
