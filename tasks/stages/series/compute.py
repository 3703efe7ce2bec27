"""The series stage: every figure from the first period to this wave, and what made up its latest changes.

`trends` holds the last rows of the suppressed table, for the charts. `causes` has the sum of each cause of a change,
and `drivers` names the units that contribute most.
"""

from surveywave.data_contracts.suites.series import SeriesFacts
from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.snapshot import Inputs
from ...engine.stage import RELEASE_ONLY, Result
from ...files.writer import table_bytes
from .assembly import assemble, measurer_of
from .causes import causes_tables
from .series import Series
from .spans import Spans
from .table import COLUMNS, base_spans, series_table

FILE = "publish/series.csv"
CHARTED = {"weekly": 105, "monthly": 49, "quarterly": 25, "yearly": 25}  # periods


def compute(inputs: Inputs) -> Result:
    measurer, period = measurer_of(inputs), inputs.period
    series, notes = assemble(inputs, measurer)
    spans = Spans.of(period.frequency)
    table = series_table(series, spans, series.first.number, period.number)
    published = table[list(COLUMNS)]
    charted = table["period"] >= str(period + (1 - min(CHARTED[period.frequency], series.length)))
    causes = causes_tables([measurer.rebuild(wave) for wave in measurer.bases], measurer.rebuild(inputs.wave))
    base = (series.base or next(iter(series.sources))) if base_spans(series, spans) else None
    if base is None:
        notes.append(no_base(series))
    return Result(
        tables={**series.tables(), "trends": table[charted], **causes},
        notes=notes,
        facts=SeriesFacts(
            first=str(series.first),
            sources=dict(series.sources),
            chosen_base=series.base,
            base=base,
            summary=_summary(series, base),
        ),
        files={FILE: table_bytes(published.assign(draft=True)), RELEASE_ONLY + FILE: table_bytes(published)},
    )


def no_base(series: Series) -> Note:
    text = (
        f"There are no indices, since the series runs from {series.first} to {series.first + (series.length - 1)} and "
        f"so lacks part of its base, {series.base or 'the first whole period'}."
    )
    return Note("NO_BASE", text, "info")


def _summary(series: Series, base: str | None) -> str:
    parts = [f"{counted(series.length, 'period')} from {series.first}"]
    parts += [f"{base} = 100"] if base and series.length > 1 else []
    return ", ".join(parts)
