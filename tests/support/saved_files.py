"""Reading a small test file whose id column is `id` and whose number column is `y`."""

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.tasks.files.reader import read_table


def read(path, content=None, *, numbers=("y",), ids=("id",), bad_numbers="raise", kept=None, **options):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(
        path,
        FileOptions(**options),
        name=path.name,
        columns=["id", *numbers],
        numbers=numbers,
        ids=ids,
        others=True,
        kept=kept,
        bad_numbers=bad_numbers,
    )


def codes(loaded):
    return [note.code for note in loaded.notes]
