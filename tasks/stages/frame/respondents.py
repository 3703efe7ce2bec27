"""The stand-in for a frame where there are only respondents: the ids in the wave's returns."""

import pyarrow as pa

from surveywave.data_contracts.suites.frame import FrameFacts
from surveywave.errors import Waiting
from surveywave.wording import counted

from ...engine.snapshot import Inputs
from ...engine.stage import Result
from ..responses.reading import Spellings, read_returns


def respondents_frame(inputs: Inputs) -> Result:
    """What the reader notes of the files is left for the responses stage to say."""
    settings = inputs.settings.responses
    rows = read_returns(inputs.files["returns"], inputs.period, settings, {}, Spellings({}, {}))[0]
    ids = [] if rows is None else sorted(rows.about["id"].dropna().unique())
    source = settings.files.replace("{wave}", inputs.wave)
    if not ids:
        raise Waiting(f"waiting for returns: no row for {inputs.wave} in {source} has a value of {settings.id}")
    facts: FrameFacts = {
        "source": source,
        "units": len(ids),
        "size": None,
        "size_total": None,
        "previous_wave": None,
        "previous_units": None,
        "previous_size_total": None,
        "births": None,
        "deaths": None,
        "summary": f"none; {counted(len(ids), 'id')} in the returns",
    }
    return Result(tables={"frame": pa.table({"id": pa.array(ids, pa.string())})}, facts=facts)
