"""The reference part of docs/settings.md, from the settings model. Run this file to bring the page up to date."""

import json
import typing
from pathlib import Path

from pydantic import BaseModel

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.data_contracts.settings.survey import Settings

PAGE = Path(__file__).parents[2] / "docs" / "settings.md"
MARK = "<!-- The rest is written by tests/support/settings_page.py. -->\n"


def parts(annotation):
    yield annotation
    for argument in typing.get_args(annotation):
        yield from parts(argument)


def section_in(annotation):
    return next((part for part in parts(annotation) if isinstance(part, type) and issubclass(part, BaseModel)), None)


def row(name, field):
    literals = [part for part in parts(field.annotation) if typing.get_origin(part) is typing.Literal]
    choices = [f"`{choice}`" for part in literals for choice in typing.get_args(part)]
    unnamed = any(choice not in field.description for choice in choices) and len(choices) > 1
    empty = field.default in (None, [], {})
    default = "required" if field.is_required() else "" if empty else f"`{json.dumps(field.default)}`"
    meaning = field.description + (f" Takes {', '.join(choices)}." if unnamed else "")
    return f"| `{field.alias or name}` | {default} | {meaning.replace('|', chr(92) + '|')} |\n"


def section(title, model, path=""):
    reads_files = issubclass(model, FileOptions) and model is not FileOptions
    own = {
        name: field
        for name, field in model.model_fields.items()
        if not (reads_files and name in FileOptions.model_fields)
    }
    text = f"\n## {title}\n\n| Setting | Default | Meaning |\n|---|---|---|\n"
    text += "".join(row(name, field) for name, field in own.items() if field.description)
    text += "\nIt also takes the [settings for files](#settings-for-files).\n" if reads_files else ""
    for name, field in own.items():
        if inner := section_in(field.annotation):
            origins = {typing.get_origin(part) for part in parts(field.annotation)}
            key = path + name + (".NAME" if dict in origins else "")
            text += section(f"`[[{key}]]`" if list in origins else f"`[{key}]`", inner, f"{key}.")
        else:
            assert field.description, f"{path}{name} has no description"
    return text


def page():
    introduction = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    return introduction + MARK + section("Top level", Settings) + section("Settings for files", FileOptions)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
