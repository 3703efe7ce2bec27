"""The table `series` of a span of waves, by wave, quarter or year. It is computed when it is read."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from surveywave.data_contracts.waves import Period
from surveywave.errors import SettingsError
from surveywave.notes import Note

from ..engine.inputs import stage_inputs
from ..engine.state import SurveyState
from ..engine.status import wave_status
from ..stages.series.assembly import assemble, measurer_of
from ..stages.series.compute import no_base
from ..stages.series.series import Series
from ..stages.series.spans import Spans, base_periods
from ..stages.series.table import COLUMNS, base_spans, series_table

TOLD = ("X13_", "SERIES_GAP", "LINK_CONFIDENTIAL", "HISTORY_UNIT")  # the notes that say why rows or numbers are lacking


def series_of_span(
    state: SurveyState,
    span: Sequence[str],
    release: int | None,
    warn: Callable[[str], None],
    *,
    per: str | None = None,
    rolling: int | None = None,
    unsuppressed: bool = False,
) -> pd.DataFrame:
    """As the span's last wave has it: with that wave's own figures, and each earlier wave's latest release."""
    first, last = state.settings.period(span[0]), state.settings.period(span[-1])
    spans, where = Spans.of(last.frequency, per, rolling), f"the series of {first}..{last}"
    series, notes = _current(state, last, warn) if release is None else _released(state, str(last), release)
    end = series.first + (series.length - 1)
    table = series_table(series, spans, first.number, last.number, suppressed=not unsuppressed)
    if spans.width * spans.rolling > 1 and (unsaid := series.figures["over_time"] == "").any():
        names = ", ".join(dict.fromkeys(key.variable for key, so in zip(series.keys, unsaid, strict=True) if so))
        fix = 'give its entry in [[estimates]] over_time = "sum" for a flow such as sales, or "mean" for a stock'
        if unsaid.all():
            raise SettingsError(where, f"it is not known how the total of {names} adds up over time", fix)
        warn(f"The total of {names} is left out, as it is not known how it adds up over time; {fix}.")
    if table.empty:
        what = f"no whole period ends in it, as the survey has figures from {series.first} to {end}"
        raise SettingsError(where, what, "choose a span within these, or shorter periods")
    if end < last:
        warn(f"The series ends with {end}, the last wave that has figures.")
    for note in notes:
        if note.code.startswith(TOLD):
            warn(note.text)
    if not base_spans(series, spans):
        warn(no_base(series).text)
    return table[list(COLUMNS)]


def _released(state: SurveyState, wave: str, release: int) -> tuple[Series, list[Note]]:
    snapshot = state.snapshot(wave, release)
    if not snapshot.done("series"):
        what = f"release {release} was made before surveywave gave series"
        raise SettingsError(f"wave {wave}", what, "leave out --release, to have them from the latest figures")
    return Series.read(snapshot), list(snapshot.notes("series"))


def _current(state: SurveyState, last: Period, warn: Callable[[str], None]) -> tuple[Series, list[Note]]:
    """A span that ends before its base does takes the series of the wave that ends the base."""
    base = state.settings.of(str(last)).series.base
    until = str(max([last, *(base_periods(base, last.frequency) if base else [])]))
    estimated = [wave for wave in state.waves if "estimates" in state.basis(wave).results]
    if not estimated:
        raise SettingsError(f"wave {last}", "there is no table series yet, as no wave has figures", "run a wave first")
    # A span of history alone is in the first wave's series.
    wave = until if until in estimated else max((wave for wave in estimated if wave <= str(last)), default=estimated[0])
    status, snapshot = wave_status(state, wave, until="series")["series"], state.snapshot(wave)
    if status.state == "done":
        return Series.read(snapshot), list(snapshot.notes("series"))
    inputs = stage_inputs(state, wave, "series")
    for role, wanted in state.needs(wave, "series").files.items():
        if not inputs.files[role]:
            raise SettingsError(
                wanted.pattern, "there is no such file", "put it there, or correct its path in [series]"
            )
    if not status.ready:
        inputs = replace(inputs, results=state.as_read_by_others(wave).results)
        warn(
            f"The table series of wave {wave} is out of date, as its figures are. `surveywave run {wave}` renews them."
        )
    return assemble(inputs, measurer_of(inputs), stale=snapshot if snapshot.done("series") else None)
