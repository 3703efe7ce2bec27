"""A wave's files of returns, read into one set of rows with one spelling for each code and category."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.data_contracts.settings.responses import OUTCOMES, RESPONDED, ResponsesSettings
from surveywave.data_contracts.settings.variables import VariableSettings
from surveywave.data_contracts.waves import Period
from surveywave.estimation.editing.choices import options_of
from surveywave.notes import Note

from ...files.categories import category_key, match_categories, unify_categories
from ...files.discovery import InputFile
from ...files.header import header_key
from ...files.labels import Labels
from ...files.missing import without_missing
from ...files.reader import Loaded, read_table
from .choices import respelt, source_columns, with_choices
from .dates import wave_of

ROLES = ("id", "member", "item", "status", "period", "received")


@dataclass(frozen=True, slots=True, kw_only=True)
class Rows:
    """Rows of returns, in three tables with one index, so that a variable may have any name."""

    # source, line, file (its place among the files), the ROLES as text, outcome (null for an unknown code), and
    # wave (null for an unreadable period)
    about: pd.DataFrame
    values: pd.DataFrame  # a column for each variable; in long returns only the row's item is filled
    unread: pd.DataFrame  # for each number, the text that stood in its place
    labels: Mapping[str, Labels] = field(default_factory=dict)  # of the variables, as the files give them


@dataclass(frozen=True, slots=True, kw_only=True)
class Batch:
    """A file, and those of its rows that concern this wave."""

    name: str
    rows: int
    same_as: str | None = None  # an earlier file with the same bytes
    other_waves: Mapping[str, int] = field(default_factory=dict)
    foreign: bool = False  # it lies in another wave's folder


class Spellings:
    """Each variable's categories as first spelled: by those given, in their order, and then by the files."""

    def __init__(self, given: Mapping[str, Iterable[str]], separators: Mapping[str, str]) -> None:
        self.separators = separators  # of the multiple choices
        self.known: dict[str, dict[str, str]] = {name: {} for name in given}
        for name, categories in given.items():
            if name in separators:
                categories = [option for answer in categories for option in options_of(answer, separators[name])]
            self._learn(name, categories)

    def unify(self, name: str, values: pd.Series) -> pd.Series:
        if name in self.separators:
            return respelt(values, self.separators[name], partial(self._unify, name))
        return self._unify(name, values)

    def _unify(self, name: str, values: pd.Series) -> pd.Series:
        known = self.known[name]
        distinct = values.dropna().unique()
        if all(known.get(category_key(category)) == category for category in distinct):
            return values
        values = unify_categories(values, known.values())
        self._learn(name, values.dropna().unique())
        return values

    def _learn(self, name: str, categories: Iterable[str]) -> None:
        for category in categories:
            self.known[name].setdefault(category_key(category), category)


def read_returns(
    files: Sequence[InputFile],
    period: Period,
    settings: ResponsesSettings,
    variables: Mapping[str, VariableSettings],
    spellings: Spellings,
) -> tuple[Rows | None, list[Batch], list[Note]]:
    """This wave's rows, if it has any; an account of each file; and what the reader noted."""
    wave = str(period)
    parts: list[Rows] = []
    batches: list[Batch] = []
    notes: list[Note] = []
    first: dict[str, InputFile] = {}
    sizes: dict[str, int] = {}
    labels: dict[str, Labels] = {}
    for file in files:
        foreign = file.wave not in (None, wave)
        if (original := first.setdefault(file.sha256, file)) is not file:
            if not foreign:
                batches.append(Batch(name=file.name, rows=sizes[file.sha256], same_as=original.name))
            continue
        if foreign:
            sizes[file.sha256], named = _waves_named(file, settings, period)
            if wave not in named:
                continue
        rows, read_notes = _read(file, settings, variables, period)
        sizes[file.sha256] = len(rows.about)
        waves = rows.about["wave"]
        ours = waves.eq(wave) | (waves.isna() & (not foreign))
        others = {} if foreign else dict(sorted(Counter(waves[~ours]).items()))
        batches.append(
            Batch(name=file.name, rows=int(ours.sum()) + sum(others.values()), other_waves=others, foreign=foreign)
        )
        notes += read_notes
        if ours.any():
            values = rows.values[ours]
            values = values.assign(**{name: spellings.unify(name, values[name]) for name in spellings.known})
            for name, own in rows.labels.items():
                own = own.spelled_as(spellings.known[name].values()) if name in spellings.known else Labels(own.title)
                labels[name] = labels.get(name, Labels()).completed_by(own)
            parts.append(Rows(about=rows.about[ours].assign(file=len(parts)), values=values, unread=rows.unread[ours]))
    if not parts:
        return None, batches, notes
    about, values, unread = (
        pd.concat([getattr(part, table) for part in parts], ignore_index=True)
        for table in ("about", "values", "unread")
    )
    about["member"] = one_spelling_of_members(about["member"])
    labels = {name: own for name, own in labels.items() if own}
    return Rows(about=about, values=values, unread=unread, labels=labels), batches, notes


def status_codes(settings: ResponsesSettings) -> dict[str, str]:
    """Each code's outcome. An outcome with no codes of its own is known by its name."""
    words: dict[str, str] = {outcome: outcome for outcome in OUTCOMES if outcome not in settings.codes}
    return words | {code: outcome for outcome, codes in settings.codes.items() for code in codes}


def outcomes_of(status: pd.Series, codes: Mapping[str, str]) -> pd.Series:
    """The outcomes that the codes stand for; null for an unknown one."""
    status = status.fillna("")
    distinct = status.unique()
    matched = match_categories(distinct, codes)
    words = {header_key(code): code for code in codes if code[:1].isalpha()}
    found = {text: codes.get(matched.get(text, words.get(header_key(text), text))) for text in distinct}
    return _mapped(status, found)


def member_key(members: pd.Series) -> pd.Series:
    """What stays of a member's label when case and a spreadsheet's changes are set aside: 01, 1 and 1.0 are one."""
    return members.str.lower().str.replace(r"^0*(\d+?)(?:[.,]0{1,2})?$", r"\1", regex=True)


def one_spelling_of_members(members: pd.Series) -> pd.Series:
    codes, found = pd.factorize(members, sort=True)
    labels = pd.Series(found, dtype="str").str.replace(r"^(\d+)[.,]0{1,2}$", r"\1", regex=True)
    same, _ = pd.factorize(member_key(labels))
    first = np.unique(same, return_index=True)[1]
    return pd.Series(labels.array.take(first[same]).take(codes, allow_fill=True), members.index)


def variables_named(items: pd.Series, names: Iterable[str]) -> pd.Series:
    """The variable that each item names, matched as a column's header would be; other items stay as they are."""
    by_key, exact = {header_key(name): name for name in names}, set(names)
    distinct = items.dropna().unique()
    return _mapped(items, {item: item if item in exact else by_key.get(header_key(item), item) for item in distinct})


def read_amounts(file: InputFile, options: FileOptions, columns: Sequence[str], value: str) -> Loaded:
    """Read again, as numbers, a column that holds both numbers and categories."""
    return read_table(file.path, options, name=file.name, columns=columns, numbers=[value], bad_numbers="keep")


def unread_text(loaded: Loaded, column: str) -> pd.Series:
    return pd.Series(loaded.bad.get(column, {}), dtype="str").reindex(range(len(loaded.lines)))


def _waves_named(file: InputFile, settings: ResponsesSettings, period: Period) -> tuple[int, set[str]]:
    """The size of another wave's file and the waves in it. That wave may have other columns, so no more is read."""
    column = settings.period or ""
    loaded = read_table(file.path, settings, name=file.name, columns=[], optional=[column, settings.id])
    texts = loaded.table[column].drop_null().unique().to_pylist() if column in loaded.table.column_names else []
    return len(loaded.lines), {wave_of(text, period.frequency) or "" for text in texts}


def _read(
    file: InputFile, settings: ResponsesSettings, variables: Mapping[str, VariableSettings], period: Period
) -> tuple[Rows, Sequence[Note]]:
    roles = settings.roles()
    numbers = [name for name, variable in variables.items() if variable.type == "number"]

    def load(required: Sequence[str]) -> Loaded:
        return read_table(
            file.path,
            settings,
            name=file.name,
            columns=[*roles.values(), *required],
            optional=[] if settings.long else source_columns(variables),
            numbers=[] if settings.long else numbers,
            ids=[column for role, column in roles.items() if role != "value"],
            kept={name: [*variable.exclude, *(variable.values or ())] for name, variable in variables.items()},
            bad_numbers="keep",
        )

    loaded = load([])
    table = loaded.table.to_pandas()
    blank = pd.Series(index=table.index, dtype="str")
    about = pd.DataFrame({role: table[roles[role]].astype("str") if role in roles else blank for role in ROLES})
    about = about.assign(source=file.name, line=loaded.lines, outcome="complete", wave=str(period))
    if settings.status:
        codes = status_codes(settings)
        about["outcome"] = outcomes_of(about["status"], codes)
        if labels := loaded.labels.get(settings.status, Labels()).values:
            labelled = _mapped(about["status"], labels).fillna(about["status"])
            about["outcome"] = about["outcome"].fillna(outcomes_of(labelled, codes))
    if settings.period:
        named = {text: wave_of(text, period.frequency) for text in about["period"].dropna().unique()}
        about["wave"] = _mapped(about["period"], named).mask(about["period"].isna(), file.wave)

    if settings.long:
        about["item"] = variables_named(about["item"], variables)
        values, unread = _spread(file, settings, variables, loaded, about["item"])
        # A value with no item would otherwise vanish.
        about["item"] = about["item"].mask(about["item"].isna() & table[roles["value"]].notna(), "")
    else:
        # A list of refusals needs no answer columns. For any other file, the reader says which are missing.
        columns = source_columns(variables)
        if set(columns) - set(table) and (about["outcome"].isin(RESPONDED) & about["wave"].eq(str(period))).any():
            load(columns)
        types = {name: float if name in numbers else "str" for name in variables}
        values = with_choices(table, variables).reindex(columns=list(variables)).astype(types)
        unread = pd.DataFrame({name: unread_text(loaded, name) for name in numbers}, index=table.index)
    described = {name: own for name, own in loaded.labels.items() if name in variables}
    return Rows(about=about, values=values, unread=unread, labels=described), loaded.notes


def _spread(
    file: InputFile,
    settings: ResponsesSettings,
    variables: Mapping[str, VariableSettings],
    loaded: Loaded,
    items: pd.Series,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Put each value of long returns in its variable's column."""
    column = settings.roles()["value"]
    values, unread = pd.DataFrame(index=items.index), pd.DataFrame(index=items.index)
    amounts = None
    for name, variable in variables.items():
        text = without_missing(loaded.table[column], name, settings).to_pandas().astype("str").where(items.eq(name))
        if variable.type == "number":
            amounts = amounts or read_amounts(file, settings, list(settings.roles().values()), column)
            values[name] = without_missing(amounts.table[column], name, settings).to_pandas().where(text.notna())
            unread[name] = text.where(text.index.isin(list(amounts.bad.get(column, ()))))
        else:
            values[name] = text
    return values, unread


def _mapped(text: pd.Series, mapping: Mapping[str, str | None]) -> pd.Series:
    place = pd.Index(list(mapping), dtype="str").get_indexer(text)
    return pd.Series(pd.array(list(mapping.values()), dtype="str").take(place, allow_fill=True), text.index)
