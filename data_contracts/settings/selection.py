"""The part of the settings that a stage declares: as a copy to read, and as values to fingerprint.

A path is a section ("propensity"), one key ("sample.size"), or a key of every entry ("variables.*.type").
"""

import json
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from .survey import Settings

_WHOLE = "whole"


def select(settings: Settings, paths: Iterable[str]) -> Settings:
    """A copy in which reading any other setting raises AttributeError."""
    tree: dict[str, Any] = {}
    for path in sorted(paths, key=len):
        *parents, last = path.split(".")
        node: Any = tree
        for parent in parents:
            node = node if node is _WHOLE else node.setdefault(parent, {})
        if node is not _WHOLE:
            node[last] = _WHOLE
    return _pruned(settings, tree)


def flatten(value: Any, prefix: str = "") -> dict[str, str]:
    """Each setting that differs from its default, so that a setting added by a later version changes nothing."""
    found: dict[str, str] = {}
    for name, item in vars(value).items():
        field = type(value).model_fields[name]
        key = prefix + (field.alias or name)
        entries = item if isinstance(item, dict) else dict(enumerate(item, 1)) if isinstance(item, list) else {}
        if isinstance(item, BaseModel):
            found |= flatten(item, f"{key}.")
            if field.default is None:
                found[key] = "present"
        elif any(isinstance(entry, BaseModel) for entry in entries.values()):
            found[key] = json.dumps(list(entries))
            for label, entry in entries.items():
                found |= flatten(entry, f"{key}.{label}.")
        elif item != field.default:
            found[key] = json.dumps(to_jsonable_python(item))
    return found


def _pruned(value: Any, tree: Any) -> Any:
    if tree is _WHOLE or value is None:
        return value
    if isinstance(value, dict):
        return {key: _pruned(entry, tree["*"]) for key, entry in value.items()}
    if isinstance(value, list):
        return [_pruned(entry, tree["*"]) for entry in value]
    kept = {name: _pruned(getattr(value, name), branch) for name, branch in tree.items()}
    copy = value.model_copy()
    vars(copy).clear()
    vars(copy).update(kept)
    return copy
