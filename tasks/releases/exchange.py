"""A table that may be published, in a format for exchange."""

import pyarrow as pa

from ..documents.exchange import exchange_bytes
from ..engine.state import SurveyState
from ..files.labels import labels_from


def exchanged(state: SurveyState, waves: str, rows: pa.Table, format: str, release: int | None) -> bytes:
    """`rows` is the table `published` or `series` of these waves. It gets the labels of the last of them."""
    last, table = state.settings.span(waves)[-1], rows.to_pandas()
    if "period" not in table:
        table.insert(0, "period", table.pop("wave") if ".." in waves else last)
    wave = state.snapshot(last, release)
    labels = labels_from(wave.arrow("labels")) if wave.has("labels") else {}
    return exchange_bytes(table, format, state.settings.base.name, labels)
