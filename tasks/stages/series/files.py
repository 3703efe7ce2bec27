"""The files of [series]: earlier figures, prices and seasonal factors. Each row is matched to figures by its key."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.survey import Settings
from surveywave.data_contracts.waves import Period
from surveywave.errors import DataError
from surveywave.estimation.figures.estimates import key_frame
from surveywave.figure_key import KEY, Domain, Key
from surveywave.notes import Note
from surveywave.statistic_table import STATISTICS
from surveywave.wording import counted

from ...files.categories import category_key, match_categories
from ...files.cells import name_lines
from ...files.discovery import InputFile
from ...files.reader import read_table
from ..responses.dates import wave_of

OF_FIGURE = ("name", "statistic", "variable")
TEXT = [name for name in KEY if name != "q"]
LONGEST_YEARS = 60
FACTORS = (0.02, 20)  # outside these, a seasonal factor is a percentage or an amount
LEAST_PRICE = 5  # prices that never reach this are not on a base of 100


@dataclass(frozen=True)
class Selection:
    """The rows of a file that give the same key."""

    key: dict[str, object]  # the parts that are filled in
    rows: pd.DataFrame  # with period and line


class KeyedFile:
    def __init__(self, file: InputFile, settings: Settings, value: str, optional: Sequence[str] = ()) -> None:
        numbers = [value, *optional, "q"]
        loaded = read_table(
            file.path,
            settings.series,
            name=file.name,
            columns=["wave", value],
            optional=[*KEY, *optional],
            numbers=numbers,
            ids=["wave", *TEXT],
        )
        self.name, self.frequency, self.notes = file.name, settings.frequency, list(loaded.notes)
        self.given = set(loaded.table.column_names)
        self.rows = rows = loaded.table.to_pandas().reindex(columns=["wave", *TEXT, *numbers]).assign(line=loaded.lines)
        if not len(rows):
            raise DataError(file.name, "it has no rows", "fill it in, or take it out of [series]")
        waves = {text: wave_of(text, self.frequency) for text in rows["wave"].dropna().unique()}
        periods = {text: Period.parse(wave, self.frequency).number for text, wave in waves.items() if wave}
        example = Period.containing(pd.Timestamp("2026-01-15").date(), self.frequency)
        self.refuse(~rows["wave"].isin(periods), f"the wave is not a {self.frequency} one", f"write it like {example}")
        rows["period"] = rows["wave"].map(periods).astype(int)
        if blank := int(rows[value].isna().sum()):
            self.notes.append(Note("SERIES_BLANK", f"{file.name} has {counted(blank, 'row')} with no {value}.", "info"))
        self.rows = rows[rows[value].notna()]

    def refuse(self, faulty: pd.Series, what: str, fix: str) -> None:
        if faulty.any():
            raise DataError(f"{self.name}, {name_lines(self.rows['line'][faulty[faulty].index].to_numpy())}", what, fix)

    def selections(self, keys: Sequence[Key]) -> Iterator[Selection]:
        """With each part of the key spelt as the figures spell it."""
        rows = self.rows.copy()
        for name in (name for name in TEXT if name in self.given):
            known = {getattr(key, name) for key in keys} | {part for key in keys for part in _parts(key, name)}
            spelt = match_categories(rows[name].dropna().unique(), known - {None})
            rows[name] = rows[name].map(lambda text, spelt=spelt: spelt.get(text, text))
        for values, group in rows.groupby(list(KEY), dropna=False, sort=False):
            twice = group["period"].duplicated(keep=False)
            self.refuse(
                twice, "a wave comes twice for one key", "keep one row, or add the column that tells them apart"
            )
            yield Selection({name: value for name, value in zip(KEY, values, strict=True) if pd.notna(value)}, group)

    def note_unused(self, unused: Sequence[Selection]) -> None:
        if unused:
            lines = np.sort(np.concatenate([each.rows["line"] for each in unused]))
            text = f"{self.name} has {counted(len(lines), 'row')} for no figure of this wave, on {name_lines(lines)}."
            self.notes.append(Note("SERIES_UNMATCHED", f"{text} Check the key's spelling.", "info"))


class Figures:
    """The keys of a wave, to be picked by the parts that a file's row gives."""

    def __init__(self, keys: Sequence[Key]) -> None:
        self.keys = keys
        self.columns = {name: pd.factorize(column) for name, column in key_frame(keys).items()}

    def having(self, key: dict[str, object], names: Sequence[str]) -> np.ndarray:
        found = np.ones(len(self.keys), dtype=bool)
        for name in (name for name in names if name in key):
            codes, labels = self.columns[name]
            found &= codes == labels.get_loc(key[name]) if key[name] in labels else False
        return found

    def lacking(self, name: str) -> np.ndarray:
        return self.columns[name][0] < 0

    def in_domain(self, key: dict[str, object]) -> np.ndarray:
        """The figures of just this domain, or of the whole population if none is given."""
        return self.having(key, ("by", "domain")) if "domain" in key else self.lacking("by") & ("by" not in key)

    def within(self, key: dict[str, object]) -> np.ndarray:
        """The figures of this domain, and of its crossings with others."""
        if "domain" not in key or "by" not in key:
            return self.having(key, ("by", "domain"))
        wanted = _pairs(str(key["by"]), str(key["domain"]))
        return np.array([wanted <= pairs for pairs in self._pairs])

    @cached_property
    def _pairs(self) -> list[set[tuple[str, str]]]:
        return [_pairs(key.by, key.domain or "") if key.by else set() for key in self.keys]


def _pairs(by: str, domain: str) -> set[tuple[str, str]]:
    columns = by.split(":")
    return set(zip(columns, map(category_key, Domain.from_label(domain, len(columns)).parts), strict=False))


def _parts(key: Key, name: str) -> list[str]:
    return (getattr(key, name) or "").split(":") if name in ("by", "domain") else []


def read_history(
    file: InputFile, settings: Settings, keys: Sequence[Key], first: Period
) -> tuple[pd.DataFrame, list[Note]]:
    """Rows of period, figure (a position in `keys`), estimate and se, for the periods before the first wave."""
    source, figures = KeyedFile(file, settings, "estimate", ["se"]), Figures(keys)
    source.refuse(source.rows["se"] < 0, "a standard error is negative", "correct it, or leave it blank")
    far = (source.rows["period"] - first.number).abs() > LONGEST_YEARS * first.per_year
    source.refuse(far, f"the wave is over {LONGEST_YEARS} years from the first", "give its year in full, or remove it")
    found, unused = [], []
    for selection in source.selections(keys):
        chosen = figures.having(selection.key, KEY) & figures.in_domain(selection.key)
        if chosen.sum() > 1 and (unnamed := chosen & figures.lacking("name")).any():
            chosen = unnamed
        if chosen.sum() > 1:
            differing = [name for name in KEY if len(set(figures.columns[name][0][chosen])) > 1]
            what, fix = f"the rows fit {chosen.sum()} figures", f"say which in a column {' or '.join(differing)}"
            source.refuse(selection.rows["line"] > 0, what, fix)
        if chosen.any():
            found.append(selection.rows.assign(figure=chosen.argmax()))
        else:
            unused.append(selection)
    if not found:
        raise DataError(file.name, "no row fits a figure of this wave", "spell the key as the table estimates does")
    source.note_unused(unused)
    rows = pd.concat(found)
    source.refuse(
        rows.duplicated(["period", "figure"], keep=False), "a figure comes twice for one wave", "keep one row"
    )
    if late := int((rows["period"] >= first.number).sum()):
        text = f"{file.name} has {counted(late, 'row')} from {first} on, where the survey's own figures are used."
        source.notes.append(Note("HISTORY_OVERLAPS", text, "info"))
    return rows[rows["period"] < first.number], source.notes


def read_prices(
    file: InputFile, settings: Settings, keys: Sequence[Key], periods: range
) -> tuple[np.ndarray, list[Note]]:
    """Periods × figures of price indices, with NaN for none. A domain with no prices of its own takes wider ones."""
    source, figures = KeyedFile(file, settings, "index"), Figures(keys)
    source.refuse(source.rows["index"] <= 0, "a price index is not above 0", "correct it")
    if source.rows["index"].max() < LEAST_PRICE:
        raise DataError(file.name, f"every index is below {LEAST_PRICE}", "give the prices on a base of 100")
    amounts = np.array([STATISTICS[key.statistic].in_units and key.category is None for key in keys])
    picked = [
        (each, figures.having(each.key, KEY[:-2]) & figures.within(each.key) & (amounts | ("statistic" in each.key)))
        for each in source.selections(keys)
    ]
    return _spread(source, picked, "index", periods, keys), source.notes


def read_factors(
    file: InputFile, settings: Settings, keys: Sequence[Key], periods: range
) -> tuple[np.ndarray, list[Note]]:
    """Periods × figures of the factors to divide by. Rows that name no figure are for the totals, if there are any."""
    source, figures = KeyedFile(file, settings, "factor"), Figures(keys)
    source.refuse(
        ~source.rows["factor"].between(*FACTORS),
        f"a factor is not between {FACTORS[0]} and {FACTORS[1]}",
        "give multiplicative factors, such as 1.08, and neither percentages nor amounts",
    )
    totals = np.array([STATISTICS[key.statistic].adds_up for key in keys])
    picked = []
    for each in source.selections(keys):
        chosen = figures.having(each.key, KEY[:-2])
        if "statistic" not in each.key and (chosen & totals).any():
            chosen &= totals
        picked.append((each, chosen & figures.in_domain(each.key) if "domain" in source.given else chosen))
    return _spread(source, picked, "factor", periods, keys), source.notes


def _spread(
    source: KeyedFile, picked: list[tuple[Selection, np.ndarray]], value: str, periods: range, keys: Sequence[Key]
) -> np.ndarray:
    """Each figure takes all its values from the rows that describe it most closely."""
    values, closeness = np.full((len(periods), len(keys)), np.nan), np.full(len(keys), -1)

    def rank(key: dict[str, object]) -> int:
        return len(key) + len(KEY) * (len(str(key.get("by", "")).split(":")) if "domain" in key else 0)

    for selection, chosen in sorted(picked, key=lambda pair: -rank(pair[0].key)):
        if (tied := chosen & (closeness == rank(selection.key))).any():
            figure = keys[tied.argmax()]
            what = f"these rows and others fit {figure.variable} in {figure.domain or 'the whole population'} equally"
            source.refuse(selection.rows["line"] > 0, what, "give that figure rows of its own")
        chosen = chosen & (closeness < 0)
        closeness[chosen] = rank(selection.key)
        values[:, chosen] = selection.rows.set_index("period")[value].reindex(periods).to_numpy()[:, None]
        if not selection.key.keys() & set(OF_FIGURE):
            names = sorted({key.variable for key, taken in zip(keys, chosen, strict=True) if taken})
            text = f"{source.name} is applied to {', '.join(names)} alike. A column variable tells them apart."
            source.notes += [Note("SERIES_SHARED", text, "info")] * (len(names) > 1)
    source.note_unused([selection for selection, chosen in picked if not chosen.any()])
    source.notes[:] = dict.fromkeys(source.notes)
    return values
