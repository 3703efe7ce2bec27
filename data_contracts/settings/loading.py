"""Reading survey.toml, with its `[from.WAVE]` overrides, and saying what is wrong with it."""

import codecs
import difflib
import re
import tomllib
import typing
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from surveywave.errors import SettingsError

from ..waves import Period
from .questions import has_patterns, with_columns, without_absent
from .survey import Settings

FILE = "survey.toml"
MAX_BYTES = 1 << 20
MAX_SPAN = 5_000  # nearly a century of weeks
_FOR_ALL_WAVES = ("name", "frequency")


@dataclass(frozen=True)
class SettingsFile:
    base: Settings
    overrides: tuple[tuple[Period, Settings], ...]  # in order; each holds from its wave on
    raw: tuple[dict[str, Any], ...] = ()  # of `all`, as written
    columns: Callable[[str, Settings], tuple[str, ...]] | None = None  # of a wave's returns, for patterns to match
    _matched: dict[tuple[int, tuple[str, ...]], Settings] = field(default_factory=dict, compare=False, repr=False)

    def period(self, wave: str) -> Period:
        return Period.parse(wave, self.base.frequency)

    def span(self, waves: str) -> list[str]:
        """The waves of `FIRST..LAST`, or the one that is named."""
        start, spans, end = waves.partition("..")
        first, last = self.period(start), self.period(end if spans else start)
        if last < first:
            raise SettingsError(f"waves {waves}", "the last comes before the first", f"write {last}..{first}")
        if last.number - first.number >= MAX_SPAN:
            raise SettingsError(f"waves {waves}", f"a span has at most {MAX_SPAN:,} waves", "name a shorter one")
        return [str(first + step) for step in range(last.number - first.number + 1)]

    def of(self, wave: str) -> Settings:
        period = self.period(wave)
        span = sum(start <= period for start, _ in self.overrides)
        settings = self.all[span]
        if not (self.columns and has_patterns(self.raw[span]) and (columns := self.columns(str(period), settings))):
            return settings
        if (span, columns) not in self._matched:
            where = f"{FILE}, with the columns of wave {period}"
            self._matched[span, columns] = validated(self.raw[span], where, columns)
        return self._matched[span, columns]

    @property
    def all(self) -> list[Settings]:
        return [self.base, *(settings for _, settings in self.overrides)]


def load_settings(folder: Path) -> SettingsFile:
    path = folder / FILE
    if not path.is_file():
        raise SettingsError(
            str(folder),
            f"there is no {FILE} here",
            "pass --survey DIR, write one with `surveywave init FRAME`, or try `surveywave demo`",
        )
    if path.stat().st_size > MAX_BYTES:
        raise SettingsError(FILE, "the file is larger than the limit of 1 MB", "keep data in files of their own")
    return parse_settings(decoded(path.read_bytes()))


def parse_settings(text: str) -> SettingsFile:
    raw = read_toml(text)
    later = raw.pop("from", {})
    if not isinstance(later, dict) or not all(isinstance(change, dict) for change in later.values()):
        raise SettingsError(f"{FILE}, from", "this is no table of waves", 'write it like [from."2026-06".sample]')
    everywhere = [raw, *later.values()]
    spans = [without_absent(raw, everywhere)]
    base, overrides = validated(spans[0], FILE), []
    for period in sorted(_period(wave, base, "[from]") for wave in later):
        where = f'{FILE}, [from."{period}"]'
        raw = overridden(raw, later[str(period)], where)
        spans.append(without_absent(raw, everywhere))
        overrides.append((period, validated(spans[-1], where)))
    return SettingsFile(base, tuple(overrides), tuple(spans))


def decoded(data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_toml(text: str) -> dict[str, Any]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise SettingsError(FILE, "the brackets are nested too deeply", "remove the extra brackets") from None
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        fix = "put text in straight double quotes, close every bracket, and give each key once"
        if re.search("[“”‘’]", line):
            fix = 'replace the curly quotes with straight ones (")'
        elif re.search(r"[^\S \t]|[\u200b\ufeff]", line):
            fix = "retype the spaces in that line: it has a no-break or invisible one, as text from a web page may"
        elif line.startswith("```"):
            fix = "remove the lines of backticks"
        elif "\\" in line:
            fix = "write paths with / in place of \\"
        raise SettingsError(FILE, f"this is not valid TOML: {error}", fix) from None


def _period(wave: str, settings: Settings, key: str) -> Period:
    try:
        return Period.parse(wave, settings.frequency)
    except SettingsError as error:
        raise SettingsError(f"{FILE}, {key}, {error.where}", error.what, error.fix) from None


def overridden(raw: dict[str, Any], change: dict[str, Any], where: str) -> dict[str, Any]:
    """A section changes key by key. `unset = ["sample.n"]` returns keys or sections to their defaults."""
    merged = {key: dict(value) if isinstance(value, dict) else value for key, value in raw.items()}
    unset = change.get("unset", [])
    for path in unset if isinstance(unset, list) else [unset]:
        section, _, key = str(path).partition(".")
        holder = merged.get(section) if key else merged
        if not isinstance(holder, dict) or holder.pop(key or section, None) is None:
            raise SettingsError(where, f"{path!r} is not set, so it cannot be unset", 'name a setting, like "sample.n"')
    for key, value in change.items():
        if key in _FOR_ALL_WAVES:
            raise SettingsError(where, f"{key} is the same for all waves", "set it at the top of the file")
        if key != "unset":
            both = isinstance(value, dict) and isinstance(merged.get(key), dict)
            merged[key] = merged[key] | value if both else value
    return merged


def validated(raw: dict[str, Any], where: str, columns: tuple[str, ...] = ()) -> Settings:
    try:
        settings = Settings.model_validate(with_columns(raw, columns))
    except ValidationError as error:
        problems: dict[str, tuple[str, str]] = {}
        # A misspelt key comes first, since it is often why another one is missing.
        for detail in sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden"):
            key, what, fix = _explain(dict(detail))
            if key in problems and what.startswith("should be "):  # the next branch of a union
                what = f"{problems[key][0]}, or {what.removeprefix('should be ')}"
            problems[key] = what, fix
        (key, (what, fix)), *others = problems.items()
        also = "".join(f"\n  Also {other}: {what}; {fix}" for other, (what, fix) in others[:9])
        raise SettingsError(f"{where}, {key}" if key else where, what + also, fix) from None
    for key in ("first_wave", "last_wave"):
        if wave := getattr(settings.schedule, key):
            _period(wave, settings, f"schedule.{key}")
    return settings


def _explain(detail: dict[str, Any]) -> tuple[str, str, str]:
    """The key at fault, what is wrong with it, and what to do."""
    kind = detail["type"]
    path, known = _follow(detail["loc"], ends_in_unknown_key=kind == "extra_forbidden")
    key = ".".join(path)
    if kind == "extra_forbidden":
        near = difflib.get_close_matches(path[-1].lower(), known, n=1)
        fix = f"did you mean {near[0]!r}?" if near else f"use one of {', '.join(known)}"
        return key, "there is no such setting", fix
    if kind == "missing":
        return key, "this is required", "add it"
    if kind == "string_too_short":
        return key, "this is empty", "fill it in"
    if kind == "value_error":
        what, _, fix = str(detail["ctx"]["error"]).partition("; ")
        return key, what, fix or "change the setting"
    what = re.sub(r"^Input |, unable to parse.*| or instance of \w+", "", detail["msg"]).replace("dictionary", "table")
    what = re.sub(r"\d{16,}", lambda bound: f"{int(bound[0]):.3g}", what)
    choices = re.findall(r"'([^']*)'", what) if kind == "literal_error" else []
    near = difflib.get_close_matches(str(detail["input"]).lower(), choices, n=1)
    return key, what, f"did you mean {near[0]!r}?" if near else f"change {str(detail['input'])[:40]!r}"


def _follow(location: tuple[str | int, ...], ends_in_unknown_key: bool) -> tuple[list[str], list[str]]:
    """The location without pydantic's names for a union's branches, and the keys of the innermost section."""
    path: list[str] = []
    known: list[str] = []
    annotation: Any = Settings
    for position, part in enumerate(location):
        branches = [annotation, *typing.get_args(annotation)]
        section = next((kind for kind in branches if isinstance(kind, type) and issubclass(kind, BaseModel)), None)
        if typing.get_origin(annotation) in (dict, list):
            path.append(part if isinstance(part, str) else str(part + 1))
            annotation = typing.get_args(annotation)[-1]
        elif section:
            fields = {field.alias or name: field for name, field in section.model_fields.items()}
            known = list(fields)
            if part in fields or (ends_in_unknown_key and position == len(location) - 1):
                path.append(str(part))
                annotation = fields[str(part)].annotation if part in fields else None
    return path, known
