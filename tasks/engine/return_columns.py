"""The names of the columns in a wave's returns, which patterns in [variables] are matched against."""

import hashlib
from pathlib import Path

from surveywave.data_contracts.settings.responses import ResponsesSettings
from surveywave.data_contracts.settings.survey import Settings
from surveywave.errors import DataError

from ..files.discovery import FileHashes, Files, InputFile, matching


def return_columns(folder: Path, hashes: FileHashes, wave: str, settings: Settings) -> tuple[str, ...]:
    """In the files' order; for long returns, the items. Each file is read once, and then remembered by its hash."""
    responses = settings.responses
    files = Files(responses.files, many=True, all_waves=responses.period is not None)
    found = matching(folder, files, wave, settings.frequency)
    options = hashlib.sha256(responses.model_dump_json().encode()).hexdigest()
    names: dict[str, str] = {}
    # Another wave's folder may hold a late return, but also questions that this wave does not ask.
    for name in [name for name, own in found.items() if own in (None, wave)] or found:
        file, key = hashes.describe(name), f"columns of {name}"
        if hashes.known.get(key, [None])[0] != [file.sha256, options]:
            hashes.known[key], hashes.changed = [[file.sha256, options], _read(file, responses)], True
        for column in hashes.known[key][1]:
            names.setdefault(column.casefold(), column)
    return tuple(names.values())


def _read(file: InputFile, responses: ResponsesSettings) -> list[str]:
    from ..files.reader import read_table

    roles, long = list(responses.roles().values()), responses.long
    try:
        table = read_table(file.path, responses, name=file.name, columns=roles, ids=roles, others=not long).table
    except DataError:
        return []  # the responses stage says what is wrong with the file
    if long:
        return sorted(table[long.item].drop_null().unique().to_pylist())
    return [name for name in table.column_names if name not in roles]
