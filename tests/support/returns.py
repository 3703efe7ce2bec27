"""A census of a few units, for tests of the responses stage."""

from unittest import mock

import pandas as pd

from support.surveys import WAVE, run, write
from surveywave.data_contracts.suites.responses import ResponsesFacts

SETTINGS = """
name = "Returns"
[frame]
file = "frame.csv"
id = "id"
[sample]
design = "census"
[responses]
files = "responses/{{wave}}/*.csv"
id = "id"
{responses}
[variables]
{variables}
"""


def survey(folder, responses="", variables='y = "number"', ids="ABCD", frame=None):
    frame = frame or "id\n" + "\n".join(ids) + "\n"
    settings = SETTINGS.format(responses=responses, variables=variables)
    return write(folder, {"survey.toml": settings, "frame.csv": frame})


def deliver(folder, wave=WAVE, **batches):
    """Write batches, whose lines are separated by spaces unless they have line ends. None withdraws one."""
    lines = {name: text if not text or "\n" in text else text.replace(" ", "\n") for name, text in batches.items()}
    write(folder, {f"responses/{wave}/{name}.csv": text for name, text in lines.items()})


def load(folder, wave=WAVE, contracts=False, **batches):
    """Deliver the batches and run. The contracts take most of the time, so they are checked only on request."""
    deliver(folder, wave, **batches)
    if contracts:
        return run(folder, wave, until="editing")
    with mock.patch("surveywave.tasks.engine.execution.validate", return_value=[]):
        return run(folder, wave, until="editing")


def rows(table, *columns):
    """Tuples, or single values for one column, with None for what is missing."""
    found = [tuple(None if pd.isna(cell) else cell for cell in row) for row in table[list(columns)].to_numpy(object)]
    return [row[0] for row in found] if len(columns) == 1 else found


def notes(snapshot):
    return {note.code: note for stage in ("responses", "editing") for note in snapshot.notes(stage)}


def counts(snapshot):
    return {state: count for state, count in snapshot.facts(ResponsesFacts)["reconciliation"].items() if count}
