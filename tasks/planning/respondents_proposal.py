"""A first survey.toml for a file of respondents: with its questions and grids guessed from the answers."""

import re
from datetime import date
from pathlib import Path

import pyarrow.compute as pc

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.data_contracts.settings.questions import named_by
from surveywave.data_contracts.waves import Period
from surveywave.errors import DataError
from surveywave.estimation.arrays.classes import natural
from surveywave.estimation.editing.choices import options_of
from surveywave.wording import counted, shortened

from ..files.categories import category_key
from ..files.labels import Labels
from ..files.reader import read_table
from ..stages.responses.choices import NO, YES
from .proposal import MOST_CODES, Profile, Proposal, commented, id_of, path_from, profile, toml_text, wave_pattern

MOST_CATEGORIES = 30  # of a column of text
SMALLEST_GRID = 3
BACKGROUND = r"(^|[\W_])(gender|sex|age|agegroup|region|edu|educ|education)($|[\W_])"
NO_OPINION = re.compile(r"-?9[789]|-[789]|dk|don'?t know|do not know|refused|no answer|no opinion|prefer not to say")
_UNUSABLE = re.compile(r"(?i)id|outcome|source|column \d+|.* \(\d+\)|.*\*.*|previous\(.*")


def propose_respondents(file: Path, folder: Path, sheet: str | None = None, id_column: str | None = None) -> Proposal:
    """Settings for a survey in `folder`. They are valid as they stand, and give unweighted figures."""
    options, shown = FileOptions(sheet=sheet, labels=True), path_from(folder, file)
    loaded = read_table(file, options, name=shown, columns=[id_column] if id_column else [], others=True)
    if not loaded.table.num_rows:
        raise DataError(shown, "it has no rows", "give a file with a header and one row for each respondent")
    columns = [profile(name, loaded.table[name]) for name in loaded.table.column_names]
    unit = id_of(columns, id_column, shown)
    answers = {column.name: column for column in columns if column is not unit}
    entries = {name: entry for name in answers if (entry := _entry(answers[name], loaded.labels.get(name, Labels())))}
    if not entries:
        raise DataError(shown, "no column holds numbers or a few categories", "give a file with the coded answers")
    left_out = [name for name in answers if name not in entries]
    background = [
        name
        for name, entry in entries.items()
        if entry["type"] == '"category"' and answers[name].named_like(BACKGROUND) and ":" not in name
    ]
    entries = _with_grids(entries, answers)
    pattern, wave, frequency = wave_pattern(shown)
    lines = [
        "# Proposed by `surveywave init`. Check the guesses, and fill in the population's percentages.",
        f"name = {toml_text(folder.name or 'Survey')}",
        commented(f'frequency = "{frequency}"', "monthly, quarterly, weekly or yearly"),
        "",
        "[sample]",
        commented('design = "respondents"', "the returns are all there is, from new people each wave"),
        "",
        "[responses]",
        commented(
            f"files = {toml_text(pattern)}", "{wave} stands for the wave" if wave else "write {wave} for a file a wave"
        ),
        f"id = {toml_text(unit.name)}",
        *([f"sheet = {toml_text(sheet)}"] if sheet else []),
        *(["labels = true"] if any(labels.values for labels in loaded.labels.values()) else []),
        "",
        commented("[variables]", 'a category may take values = [...] for its order, and nets = { agree = ["4", "5"] }'),
        *(f"{_key(name)} = {_inline(entry)}" for name, entry in entries.items()),
        *_weighting([answers[name] for name in background]),
        *_estimates(entries, background),
    ]
    findings = [f"{counted(len(unit.values), 'respondent')}, identified by {unit.name}; for a register, use --frame"]
    findings += [f"grids: {shortened(grids)}"] if (grids := [name for name in entries if "*" in name]) else []
    for key, what in (
        ("separator", "multiple choices"),
        ("columns", "multiple choices in columns"),
        ("exclude", "answers that leave the base in"),
    ):
        findings += (
            [f"{what}: {shortened(names)}"] if (names := [name for name in entries if key in entries[name]]) else []
        )
    findings += [f"left out, as free text or unusable: {shortened(left_out)}"] if left_out else []
    findings.append("no weights until you fill in [weighting]")
    return Proposal(
        "\n".join(lines) + "\n", wave or str(Period.containing(date.today(), frequency)), findings, loaded.notes
    )


def _distinct(column: Profile) -> list[str]:
    return sorted(pc.unique(column.values).drop_null().to_pylist(), key=natural)


def _entry(column: Profile, labels: Labels) -> dict[str, str] | None:
    """The variable's settings as TOML values, or None for a column that is no answer to estimate."""
    if _UNUSABLE.fullmatch(column.name) or not column.distinct:
        return None
    if column.numbers is not None and column.distinct > MOST_CODES:
        return {"type": '"number"'}
    given = _distinct(column)
    options = {option for answer in given for option in options_of(answer, ";")}
    if any(";" in answer for answer in given) and len(options) <= min(MOST_CATEGORIES, len(given)):
        return {"type": '"multiple"', "separator": '";"'}
    if column.distinct > min(MOST_CATEGORIES, max(MOST_CODES, len(column.values) / 3)):
        return None
    excluded = [] if column.named_like(BACKGROUND) else [*labels.missing, *filter(_no_opinion, given)]
    return {"type": '"category"'} | ({"exclude": _list(list(dict.fromkeys(excluded)))} if excluded else {})


def _no_opinion(answer: str) -> bool:
    return bool(NO_OPINION.fullmatch(category_key(answer)))


def _with_grids(entries: dict[str, dict[str, str]], answers: dict[str, Profile]) -> dict[str, dict[str, str]]:
    """Columns with one stem become a pattern, if it matches no other; yes/no ones become a multiple choice."""
    found: dict[str, dict[str, str]] = {}
    for name, entry in entries.items():
        stem = name.rpartition("_")[0]
        members = named_by(f"{stem}_*", answers) if stem else []
        settings = [entries.get(member, {}) for member in members]
        exclusions = {each["exclude"] for each in settings if "exclude" in each}
        alike = len({each.get("type") for each in settings}) == 1 and len(exclusions) <= 1
        if (
            len(members) < SMALLEST_GRID
            or not alike
            or any(answers[member].named_like(BACKGROUND) for member in members)
        ):
            found[name] = entry
            continue
        words = {category_key(answer) for member in members for answer in _distinct(answers[member])}
        if words <= YES | NO and stem not in answers and not _UNUSABLE.fullmatch(stem):
            found[stem] = {"type": '"multiple"', "columns": toml_text(f"{stem}_*")}
        else:
            found[f"{stem}_*"] = max(settings, key=len)
    return found


def _weighting(margins: list[Profile]) -> list[str]:
    lines = ["", "# [weighting]", commented("# trim = [0.3, 3]", "times the mean weight")]
    lines += [commented("# population = 1000000", "only for totals")]
    lines += [commented("# [weighting.targets]", "the population's percentages")]
    for column in margins:
        lines.append(f"# {_key(column.name)} = {_table({_key(answer): '0' for answer in _distinct(column)})}")
    return lines if margins else [*lines, "# gender = { Male = 49, Female = 51 }"]


def _estimates(entries: dict[str, dict[str, str]], background: list[str]) -> list[str]:
    lines = []
    for statistic, numbers in (("proportion", False), ("mean", True)):
        names = [name for name, entry in entries.items() if (entry["type"] == '"number"') == numbers]
        if names := [name for name in names if name not in background]:
            lines += ["", "[[estimates]]", f'statistic = "{statistic}"', f"variable = {_list(names)}"]
            lines += [f"by = {_list(background)}"] if background else []
    return lines


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_text(name)


def _list(names: list[str]) -> str:
    return f"[{', '.join(map(toml_text, names))}]"


def _table(entry: dict[str, str]) -> str:
    return f"{{ {', '.join(f'{key} = {value}' for key, value in entry.items())} }}"


def _inline(entry: dict[str, str]) -> str:
    return _table(entry) if len(entry) > 1 else entry["type"]
