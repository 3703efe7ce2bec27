"""Which waves a file of returns has rows for. Only its column of periods is read."""

from surveywave.data_contracts.settings.responses import ResponsesSettings
from surveywave.data_contracts.waves import Frequency
from surveywave.errors import BusyError, SurveyError

from ...files.discovery import InputFile


def waves_in(settings: ResponsesSettings, frequency: Frequency, file: InputFile) -> list[str] | None:
    """None if its rows could be any wave's: it cannot be read, or neither its path nor any row names a wave.

    Each wave then loads it, and says what is wrong. Another wave's file may have other columns, so none is required.
    """
    from ...files.reader import read_table
    from .dates import wave_of

    column = settings.period or ""
    try:
        loaded = read_table(file.path, settings, name=file.name, columns=[], optional=[column, settings.id])
    except BusyError:
        raise
    except SurveyError:
        return None
    texts = loaded.table[column].drop_null().unique().to_pylist() if column in loaded.table.column_names else []
    named = sorted({wave for text in texts if (wave := wave_of(text, frequency))})
    return None if len(loaded.lines) and not named and file.wave is None else named
