"""The labels of columns and categories: from [labels], and else from the files that the data came in."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.errors import DataError, SettingsError
from surveywave.notes import Note
from surveywave.terms import previous_of
from surveywave.wording import shortened

from ...engine.snapshot import Inputs
from ...files.labels import Labels
from ...files.reader import read_table
from ..responses.labels import file_labels


def labels_of(inputs: Inputs, categories: Mapping[str, Collection[str]]) -> tuple[dict[str, Labels], list[Note]]:
    """By column, with each code spelt as it is among the column's `categories` in the figures."""
    found, notes = file_labels(inputs), []
    for name, given in inputs.settings.labels.items():
        if isinstance(given, str) and not inputs.files[name]:
            raise SettingsError(
                f"survey.toml, labels.{name}", f"there is no file {given}", "add it, or correct its path"
            )
        words = read_labels(inputs.files[name][0].path, inputs.files[name][0].name) if isinstance(given, str) else given
        found[name] = Labels(found.get(name, Labels()).title, words)
        if name not in {previous_of(column) or column for column in categories}:
            text = f"[labels] names {name}, by which no figure is broken down; check its spelling."
            notes.append(Note("labels_unused", text, "info"))
    for name, codes in categories.items():
        own = found.get(name) or replace(found.get(previous_of(name) or "", Labels()), title=None)
        found[name] = own = own.spelled_as(codes)
        lacking = [code for code in codes if code not in own.values and not code.startswith("(")]
        if lacking and name in inputs.settings.labels:
            text = f"The labels of {name} lack {shortened(lacking)}, which the tables show as codes; add them."
            notes.append(Note("labels_lacking", text, "info"))
    return {name: own for name, own in found.items() if own}, notes


def read_labels(path: Path, name: str) -> dict[str, str]:
    table = read_table(path, FileOptions(), name=name, columns=["code", "label"]).table
    found: dict[str, str] = {}
    for code, label in zip(table["code"].to_pylist(), table["label"].to_pylist(), strict=True):
        if code is not None and found.setdefault(code, label or code) != (label or code):
            raise DataError(f"{name}, column code", f"{code[:40]!r} has two labels", "keep one of its rows")
    return found
