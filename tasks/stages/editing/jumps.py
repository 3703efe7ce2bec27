"""Numbers that are far larger or smaller than in the last wave."""

from collections.abc import Iterator

import pandas as pd

from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.snapshot import Snapshot
from ..responses.values import key_columns, row_keys, with_manual
from .answers import Answers


def jumps(answers: Answers, previous: Snapshot | None, factor: float) -> pd.DataFrame:
    """The numbers that are `factor` times larger or smaller than in the last wave, as after a change of unit."""
    key = key_columns(answers.values)
    found = [answers.values[key][:0].assign(variable="", previous=0.0, value=0.0)]
    if previous is not None:
        earlier = previous.table("responses")
        earlier = earlier[earlier["outcome"].isin(RESPONDED)]
        keys = row_keys(earlier[key_columns(earlier)])
        asked = [question.name for question in answers.questions if question.name in earlier]
        names = [name for name in asked if earlier[name].dtype.kind == answers.values[name].dtype.kind == "f"]
        last = with_manual(earlier[names], keys, previous.table("manual"))[0]
        last = last.set_axis(keys).reindex(answers.keys).set_axis(answers.values.index)
        for name in names:
            old, new = last[name].abs(), answers.values[name].abs()
            far = (old > 0) & (new > 0) & ((new >= factor * old) | (old >= factor * new))
            rows = answers.values[far]
            found.append(rows[key].assign(variable=name, previous=last.loc[far, name], value=rows[name]))
    return pd.concat(found).astype({"variable": "str"}).sort_values([*key, "variable"], ignore_index=True)


def jump_notes(jumps: pd.DataFrame, wave: str, factor: float) -> Iterator[Note]:
    for name, rows in jumps.groupby("variable"):
        text = (
            f"{name} is at least {factor:g} times larger or smaller than in {wave} "
            f"for {counted(len(rows), 'return')}, listed in jumps.csv. Check the unit of measure."
        )
        yield Note("VALUE_JUMP", text, "warning")
