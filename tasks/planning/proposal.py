"""A first survey.toml, proposed from a look at the frame. Its guesses are written out for the user to confirm."""

import json
import os
import re
import secrets
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.data_contracts.waves import Frequency, Period, is_wave
from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.wording import counted

from ..files.categories import unify_categories
from ..files.cells import mask, matches
from ..files.numbers import NO_NUMBER, Decimal, decimal_mark, numerals
from ..files.reader import read_table

MOST_STRATA = 50
MOST_CODES = 13  # in a column of numbers that is a scale
FEWEST_QUESTIONS = 3  # that mark a file of answers
FREQUENCIES: tuple[Frequency, ...] = ("monthly", "quarterly", "weekly", "yearly")

# Column names are only hints, and break ties between columns whose values fit a role.
ID = r"(^|[\W_])(id|key|ref|reference|unit|nr|no|number)($|[\W_])|ident|orgn|(?-i:[a-z]I[dD]$)"
SIZE = r"turnover|revenue|sales|size|umsatz|omsättning|employ|staff|enrol|payroll|area|acre|hectare|beds|pop"
NO_SIZE = r"code|zip|post|phone|year|date|nace|naics|(^|[\W_])(id|sic|lat|lon|latitude|longitude|age)($|[\W_])"
QUESTION = r"^q_?\d"
STRATUM = r"strat|region|industry|nace|naics|sector|county|state|province|class|type"


@dataclass(frozen=True, slots=True)
class Proposal:
    text: str
    wave: str  # the wave in the frame's path, else today's
    findings: list[str]
    notes: tuple[Note, ...]
    looks_like_answers: bool = False  # several columns are named like questions, and have a few values each


@dataclass(frozen=True, slots=True, eq=False)
class Profile:
    name: str
    values: pa.ChunkedArray
    distinct: int
    numbers: np.ndarray | None  # NaN for a blank; None unless the column holds amounts

    def named_like(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.name, re.IGNORECASE))


def propose(frame: Path, folder: Path, sheet: str | None = None, id_column: str | None = None) -> Proposal:
    """Settings for a survey in `folder`. They are valid as they stand, and draw a sample from the frame."""
    options, shown = FileOptions(sheet=sheet), path_from(folder, frame)
    loaded = read_table(frame, options, name=shown, columns=[id_column] if id_column else [], others=True)
    units = loaded.table.num_rows
    if not units:
        raise DataError(shown, "it has no rows", "give a register with a header and one row for each unit")
    columns = [profile(name, loaded.table[name]) for name in loaded.table.column_names]
    unit = id_of(columns, id_column, shown)
    # Settings cannot name a column that has no name of its own, nor a second column called id.
    usable = [c for c in columns if c is not unit and not re.fullmatch(r"(?i)id|column \d+|.* \(\d+\)", c.name)]
    sizes = _sizes(usable)
    n = min(units, 1000, max(30, int(float(f"{units / 10:.1g}"))))
    strata = _strata([column for column in usable if column not in sizes[:1]], n)
    pattern, wave, frequency = wave_pattern(shown)

    lines = [
        "# Proposed by `surveywave init`. Check the guesses, then describe your own returns and variables.",
        f"name = {toml_text(folder.name or 'Survey')}",
        commented(f"seed = {secrets.randbits(63)}", "keep it secret: with the frame, it gives away the sample"),
        commented(f'frequency = "{frequency}"', "monthly, quarterly, weekly or yearly"),
        "",
        "[frame]",
        commented(
            f"file = {toml_text(pattern)}", "{wave} stands for the wave" if wave else "write {wave} for a file a wave"
        ),
        commented(f"id = {toml_text(unit.name)}", counted(units, "unit")),
        *([f"sheet = {toml_text(sheet)}"] if sheet else []),
    ]
    findings = [f"{counted(units, 'unit')}, identified by {unit.name}"]
    if sizes and not _readable(frame, options, sizes[0].name):
        lines.append(
            commented('# decimal = "."', f'or ","; {toml_text(sizes[0].name)} can be read either way, so choose')
        )
        findings.append(f"the numbers in {sizes[0].name} can be read in two ways: set `decimal` before the first run")
    lines += ["", "[sample]", *_design(sizes, usable)]
    findings.append(f"size: {sizes[0].name}" if sizes else "no measure of size, so a simple random sample")
    if strata:
        groups = f"{len(pc.unique(unify_categories(strata[0].values)))} strata"
        lines.append(commented(f"strata = [{toml_text(strata[0].name)}]", groups + _others(strata)))
    findings.append(f"strata: {strata[0].name}" if strata else "no strata")
    lines.append(commented(f"n = {n}", "a placeholder: `surveywave plan` finds the size for a target precision"))
    lines += _rest(unit.name, sizes[0].name if sizes else None, strata[0].name if strata else None)
    if not sizes:
        findings.append("if the rows are respondents and no register, remove survey.toml and add --respondents")
    questions = sum(c.named_like(QUESTION) and c.distinct <= min(MOST_CODES, units / 3) for c in usable)
    wave = wave or str(Period.containing(date.today(), frequency))
    return Proposal("\n".join(lines) + "\n", wave, findings, loaded.notes, questions >= FEWEST_QUESTIONS)


def path_from(folder: Path, frame: Path) -> str:
    frame = frame.absolute().parent.resolve() / frame.name
    try:
        return Path(os.path.relpath(frame, folder)).as_posix()
    except ValueError:  # on another drive
        return frame.as_posix()


def profile(name: str, values: pa.ChunkedArray) -> Profile:
    # The first rows rule out most text columns cheaply. Leading zeros mark codes.
    amounts = _amounts(values[:1000]) is not None and not matches(values, r"^0\d").any()
    return Profile(name, values, pc.count_distinct(values).as_py(), _amounts(values) if amounts else None)


def _amounts(text: pa.ChunkedArray) -> np.ndarray | None:
    written = numerals(text, FileOptions())
    numbers = written.read((decimal_mark(written, [], None) or Decimal(".")).mark).to_numpy(zero_copy_only=False)
    unread = text.filter(np.isnan(numbers) & mask(pc.is_valid(text)))
    return numbers if mask(pc.is_in(pc.utf8_lower(unread), pa.array(NO_NUMBER))).all() else None


def id_of(columns: list[Profile], given: str | None, file: str) -> Profile:
    if given:
        return next(column for column in columns if column.name == given)
    keys = [
        column
        for column in columns
        if column.distinct == len(column.values) and (column.numbers is None or (column.numbers % 1 == 0).all())
    ]
    keys = [key for key in keys if not re.fullmatch(r"column \d+", key.name)] or keys
    best = max(keys, key=lambda key: (key.named_like(ID), not matches(key.values[:1000], " ").any()), default=None)
    # A nearly unique column that is named like an id is the id with faults: report them, and choose no other.
    faulty = [c for c in columns if c.named_like(ID) and 0.7 * len(c.values) < c.distinct < len(c.values)]
    if best is not None and (best.named_like(ID) or not faulty):
        return best
    nearest = max(faulty or columns, key=lambda column: column.distinct)
    wrong = counted(len(nearest.values) - nearest.distinct, "blank or repeated value")
    raise DataError(
        f"{file}, column {nearest.name}",
        f"this comes nearest to an id, but has {wrong}",
        "give every unit one row and an id of its own, or name the column with --id",
    )


def _sizes(columns: list[Profile]) -> list[Profile]:
    """Columns that could measure size, best first: mostly positive, varied, and named or skewed like one."""
    ranked = []
    for column in columns:
        if column.numbers is None or column.named_like(NO_SIZE):
            continue
        positive = column.numbers[column.numbers > 0]
        if len(positive) < 0.7 * len(column.numbers) or (column.numbers < 0).any():
            continue
        if column.distinct <= min(12, len(column.numbers) / 2) or positive.max() <= 1:
            continue
        skew = float(positive.mean() / np.median(positive))
        if column.named_like(SIZE) or skew > 1.1:
            ranked.append(((column.named_like(SIZE), column.distinct, skew), column))
    return [column for _, column in sorted(ranked, key=lambda pair: pair[0], reverse=True)]


def _strata(columns: list[Profile], n: int) -> list[Profile]:
    """Columns with no blanks and few enough categories for each to get a share of the sample, best first."""
    fitting = [
        column
        for column in columns
        if 2 <= column.distinct <= min(MOST_STRATA, n / 3)
        and not column.values.null_count
        and not re.search("[:()]", column.name)
        and (column.numbers is None or column.named_like(STRATUM))
    ]
    return sorted(fitting, key=lambda column: (not column.named_like("strat"), not column.named_like(STRATUM)))


def _design(sizes: list[Profile], columns: list[Profile]) -> list[str]:
    if not sizes:
        lines = [
            commented('design = "srs"', 'for probabilities proportional to a size, set design = "pareto" and size')
        ]
    else:
        lines = [
            commented('design = "pareto"', 'probabilities proportional to size; "srs" gives equal ones'),
            commented(f"size = {toml_text(sizes[0].name)}", "a guess" + _others(sizes)),
        ]
        if sizes[0].numbers is not None and (unsized := int((~(sizes[0].numbers > 0)).sum())):
            lines.append(commented('missing_size = "median"', f"for the {counted(unsized, 'unit')} with a blank or 0"))
    for column in columns:
        inside = column.numbers is not None and ((column.numbers > 0) & (column.numbers < 1)).all()
        if inside and column.named_like("prn|random"):
            lines.append(commented(f"prn = {toml_text(column.name)}", "permanent random numbers"))
            break
    return [*lines, commented("# waves_in_sample = 12", "rotates the sample")]


def _rest(unit: str, size: str | None, stratum: str | None) -> list[str]:
    by = f"[{toml_text(stratum or 'region')}]"
    margins = f"numbers = [{toml_text(size)}]" if size else f"categories = {by}"
    return [
        "",
        "[responses]",
        commented('files = "responses/{wave}/*.csv"', "any number of batches; a later one corrects an earlier one"),
        commented(f"id = {toml_text(unit)}", "as the returns name it"),
        commented('# status = "outcome"', "complete, partial, refusal, noncontact, other, ineligible or unknown"),
        "",
        "[variables]",
        commented(
            'value = "number"', 'a placeholder: list the columns of your returns, each as "number" or "category"'
        ),
        "",
        commented("# [propensity]", "who responds; by default, everyone is taken to be as likely"),
        '# model = "logit"',
        f"# categories = {by}",
        "",
        commented("# [weighting]", "calibrates the weights to the frame's totals"),
        f'# method = "{"ratio" if size else "linear"}"',
        f"# {margins}",
        "",
        commented("# [[estimates]]", "by default, totals and means of numbers and proportions of categories"),
        '# statistic = "total"',
        '# variable = "value"',
        f"# by = {by}",
    ]


def _readable(frame: Path, options: FileOptions, size: str) -> bool:
    try:
        read_table(frame, options, name=frame.name, columns=[size], numbers=[size])
    except DataError:
        return False
    return True


def wave_pattern(path: str) -> tuple[str, str | None, Frequency]:
    """The path with `{wave}` for the wave that it names. A bare year must be the whole name of a file."""
    found = re.findall(r"(?<!\d)\d{4}-[QW]?\d{1,2}(?!-?\d)|(?<![^/])\d{4}(?=\.)", path)
    for wave in reversed(found):
        for frequency in FREQUENCIES:
            if is_wave(wave, frequency):
                return path.replace(wave, "{wave}"), wave, frequency
    return path, None, "monthly"


def _others(columns: list[Profile]) -> str:
    return f"; or {', '.join(toml_text(column.name) for column in columns[1:5])}" if len(columns) > 1 else ""


def commented(setting: str, comment: str) -> str:
    return f"{setting:<33} # {comment}"


def toml_text(text: str) -> str:
    # TOML's basic strings have JSON's escapes, and want one for DEL too.
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
