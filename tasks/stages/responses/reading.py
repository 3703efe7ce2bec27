"""A wave's files of returns, read into one set of rows with one spelling for each code and category."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.data_contracts.settings.responses import OUTCOMES, RESPONDED, ResponsesSettings
from surveywave.data_contracts.settings.variables import VariableSettings
from surveywave.data_contracts.waves import Period
from surveywave.estimation.editing.choices import options_of
from surveywave.notes import Note

from ...files.categories import category_key, match_categories, unify_categories
from ...files.cells import whole
from ...files.discovery import InputFile
from ...files.header import header_key
from ...files.labels import Labels
from ...files.missing import without_missing
from ...files.reader import Loaded, read_table
from ...files.text import is_text
from .across_files import refuse_borrowed_columns, said_once, same_rows, unit_notes
from .choices import respelt, source_columns, with_choices
from .dates import wave_of
from .file_order import FileOrder

ROLES = ("id", "member", "item", "status", "period", "received")
TEXT = pd.api.types.pandas_dtype("str")


@dataclass(frozen=True, slots=True, kw_only=True)
class Rows:
    """Rows of returns, in three tables with one index, so that a variable may have any name."""

    # source, line, file (its place among the files), the ROLES as text, outcome (null for an unknown code),
    # wave (null for an unreadable period), and discarded (why the tool that collected the row holds it to be no return)
    about: pd.DataFrame
    values: pd.DataFrame  # a column for each variable; in long returns only the row's item is filled
    unread: pd.DataFrame  # for each number, the text that stood in its place
    labels: Mapping[str, Labels] = field(default_factory=dict)  # of the variables, as the files give them


@dataclass(frozen=True, slots=True, kw_only=True)
class Batch:
    """A file, and those of its rows that concern this wave."""

    name: str
    rows: int
    same_as: str | None = None  # an earlier file with the same rows
    other_waves: Mapping[str, int] = field(default_factory=dict)
    foreign: bool = False  # it lies in another wave's folder
    skipped: Sequence[str] = ()  # what the rows in `skip_rows` have in the place of an id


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
    order = FileOrder([file.name for file in files], settings.day_first)
    by_name = {file.name: file for file in files}
    parts: dict[str, Rows] = {}
    read: dict[str, Loaded] = {}
    batches: list[Batch] = []
    notes: list[Note] = []
    first: dict[str, InputFile] = {}
    sizes: dict[str, int] = {}
    seen: dict[tuple[object, ...], dict[str, Rows]] = {}
    labels: dict[str, Labels] = {}
    for file in map(by_name.__getitem__, order.sorted(list(by_name))):
        foreign = file.wave not in (None, wave)
        if (original := first.setdefault(file.sha256, file)) is not file:
            if not foreign:
                batches.append(Batch(name=file.name, rows=sizes[file.sha256], same_as=original.name))
            continue
        rows, loaded = _read(file, settings, variables, period)
        sizes[file.sha256] = len(rows.about)
        waves = rows.about["wave"]
        ours = waves.eq(wave) | (waves.isna() & (not foreign))
        others = {} if foreign or ours.all() else dict(sorted(Counter(waves[~ours]).items()))
        batch = Batch(
            name=file.name,
            rows=int(ours.sum()) + sum(others.values()),
            other_waves=others,
            foreign=foreign,
            skipped=loaded.skipped,
        )
        rows = (
            rows
            if ours.all()
            else replace(rows, about=rows.about[ours], values=rows.values[ours], unread=rows.unread[ours])
        )
        rows = replace(
            rows, values=rows.values.assign(**{n: spellings.unify(n, rows.values[n]) for n in spellings.known})
        )
        if earlier := _sent_before(file.name, rows, seen):
            notes += _not_applied_again(file.name, earlier, parts)
            batches.append(replace(batch, same_as=earlier))
            continue
        batches.append(batch)
        read[file.name] = loaded
        if ours.any():
            for name, own in rows.labels.items():
                own = own.spelled_as(spellings.known[name].values()) if name in spellings.known else own
                labels[name] = labels.get(name, Labels()).completed_by(own)
            parts[file.name] = rows
    notes = said_once({name: loaded.notes for name, loaded in read.items()}) + notes
    if not parts:
        return None, batches, notes
    refuse_borrowed_columns(read)
    notes += unit_notes({name: read[name] for name in parts})
    about, values, unread = (
        _stacked([getattr(part, table) for part in parts.values()]) for table in ("about", "values", "unread")
    )
    about["file"] = np.repeat(np.arange(len(parts)), [len(part.about) for part in parts.values()])
    about["source"] = pd.array(list(parts), dtype="str").take(about["file"].to_numpy())
    if settings.member:
        about["member"] = one_spelling_of_members(about["member"])
    labels = {name: own for name, own in labels.items() if own}
    return Rows(about=about, values=values, unread=unread, labels=labels), batches, notes


def _stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The tables one below the other, each text column in one piece: Arrow joins the pieces anew for every `take`."""
    table = pd.concat(tables, ignore_index=True)
    pieces = {name: pa.array(column) for name, column in table.items() if column.dtype == "str"}
    blank = pa.nulls(len(table), pa.large_string())
    texts = {name: _text(blank if text.null_count == len(text) else whole(text)) for name, text in pieces.items()}
    return pd.DataFrame({name: texts.get(name, column) for name, column in table.items()}, table.index, copy=False)


def _text(values: pa.Array | pa.ChunkedArray) -> pd.api.extensions.ExtensionArray:
    return TEXT.__from_arrow__(values)


def _sent_before(name: str, rows: Rows, seen: dict[tuple[object, ...], dict[str, Rows]]) -> str | None:
    """The earlier file with just these rows, in whatever format it was saved. `seen` learns of a new one."""

    def said(rows: Rows) -> list[pd.DataFrame]:
        return [rows.about.drop(columns="line"), rows.values, rows.unread]

    ends = pc.min_max(pa.array(rows.about["id"])).as_py().values()
    greatest = (np.fmax.reduce(rows.values[name].to_numpy(), initial=0) for name in rows.unread)
    alike = seen.setdefault((len(rows.about), *ends, *greatest), {})
    earlier = next((other for other in alike if same_rows(said(alike[other]), said(rows))), None)
    if earlier is None and len(rows.about):
        alike[name] = rows
    return earlier


def _not_applied_again(name: str, earlier: str, parts: Mapping[str, Rows]) -> Iterator[Note]:
    """A file that was saved anew may be meant to take back the corrections since."""
    ids, since = pa.array(parts[earlier].about["id"]), list(parts)[list(parts).index(earlier) + 1 :]
    for other in since:
        if pc.any(pc.is_in(pa.array(parts[other].about["id"]), whole(ids))).as_py():
            text = (
                f"{name} has the same rows as {earlier} and counts once, so the later rows in {other} stand. "
                f"Remove {name} if it was only sent again, or {other} if that is wrong."
            )
            yield Note("FILE_SENT_AGAIN", text, "warning")
            return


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
    bad, place = loaded.bad.get(column, {}), np.full(len(loaded.lines), -1)
    place[list(bad)] = np.arange(len(bad))
    return pd.Series(pd.array(list(bad.values()), dtype="str").take(place, allow_fill=True))


def _read(
    file: InputFile, settings: ResponsesSettings, variables: Mapping[str, VariableSettings], period: Period
) -> tuple[Rows, Loaded]:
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
    index = pd.RangeIndex(len(loaded.lines))
    table = pd.DataFrame(
        {
            name: _text(column) if is_text(column.type) else column.to_numpy()
            for name, column in zip(loaded.table.column_names, loaded.table.columns, strict=True)
        },
        index,
        copy=False,
    )
    blank = _text(pa.nulls(len(index), pa.large_string()))
    about = {role: table[roles[role]] if role in roles else pd.Series(blank, index) for role in ROLES}
    about |= {"line": loaded.lines, "outcome": _outcomes(about["status"], loaded, settings)}
    about["wave"] = _text(pa.repeat(pa.scalar(str(period), pa.large_string()), len(index)))
    discarded = loaded.standing.discarded
    about["discarded"] = blank if discarded is None else _text(pc.if_else(discarded, loaded.standing.reason, None))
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
        if set(columns) - set(table) and (about["outcome"].isin(RESPONDED) & (about["wave"] == str(period))).any():
            load(columns)
        table = with_choices(table, variables)
        absent = {
            name: np.full(len(index), np.nan) if name in numbers else blank for name in variables if name not in table
        }
        values = pd.DataFrame(
            {name: absent[name] if name in absent else table[name] for name in variables}, index, copy=False
        )
        unread = pd.DataFrame(
            {n: unread_text(loaded, n) if n in loaded.bad else blank for n in numbers}, index, copy=False
        )
    described = {name: own for name, own in loaded.labels.items() if name in variables}
    return Rows(about=pd.DataFrame(about, index, copy=False), values=values, unread=unread, labels=described), loaded


def _outcomes(status: pd.Series, loaded: Loaded, settings: ResponsesSettings) -> pd.Series:
    """By the status code or its label. With no `status`, a row is complete unless its tool says that it is not."""
    if not settings.status:
        unfinished = np.zeros(len(status), bool) if loaded.standing.unfinished is None else loaded.standing.unfinished
        return pd.Series(_text(pa.array(["complete", "partial"]).take(unfinished.astype(np.int8))), status.index)
    codes = status_codes(settings)
    outcome = outcomes_of(status, codes)
    if labels := loaded.labels.get(settings.status, Labels()).values:
        outcome = outcome.fillna(outcomes_of(_mapped(status, labels).fillna(status), codes))
    return outcome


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
    old, new = (pa.array(list(side), pa.large_string()) for side in (mapping, mapping.values()))
    return pd.Series(_text(new.take(pc.index_in(pa.array(text, pa.large_string()), old))), text.index)
