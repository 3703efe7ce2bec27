"""Variables that are named by a pattern such as "q5_*", and questions that only some waves have.

These functions rewrite the settings as TOML gives them, before they are validated, so that every stage sees plain
names. They pass over whatever has the wrong shape, which validation then reports.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from surveywave.terms import previous_of

Raw = dict[str, Any]
_RESERVED = ("id", "outcome", "source", "member", "member_outcome")  # the other columns of the table `responses`


def is_pattern(name: object) -> bool:
    return isinstance(name, str) and "*" in name


def starred(pattern: str, name: str) -> tuple[str, ...] | None:
    """What each `*` stands for in `name`, whatever its case; None if the name does not match."""
    first, *middle, last = map(re.escape, pattern.split("*")) if "*" in pattern else (re.escape(pattern), None)
    # Each inner part takes its first occurrence for good, so that no pattern makes the search slow.
    inner = "".join(f"(?>(.*?){part})" for part in middle)
    found = re.fullmatch(first + inner + ("" if last is None else f"(.*){last}"), name, re.IGNORECASE | re.DOTALL)
    return found.groups() if found else None


def named_by(entry: str, names: Iterable[str]) -> list[str]:
    """The names that a pattern matches. A plain name, or a pattern that matches none, stands for itself."""
    return [name for name in names if is_pattern(entry) and starred(entry, name) is not None] or [entry]


def has_patterns(raw: Raw) -> bool:
    variables = _table(raw, "variables")
    return any(is_pattern(name) or _open_columns(entry) for name, entry in variables.items())


def with_columns(raw: Raw, columns: Sequence[str] = ()) -> Raw:
    """The settings with each pattern in [variables] replaced by the `columns` of the returns that it matches.

    A name that matches a pattern and is used elsewhere in the settings is a variable even if no file has it yet. A
    pattern that matches no column stays, so that reading the returns says so.
    """
    if not has_patterns(raw):
        return raw
    given, responses = _table(raw, "variables"), _table(raw, "responses")
    roles = [responses.get(role) for role in ("id", "member", "period", "received", "status")]
    taken = {str(name).casefold() for name in (*_RESERVED, *filter(None, roles), *given) if not is_pattern(name)}
    spare = [name for name in columns if name.casefold() not in taken]
    variables = {name: _with_options(entry, spare) for name, entry in given.items()}
    for entry in variables.values():
        taken |= {str(column).casefold() for column in _table(entry, "columns").values()}

    used, expanded = [name for name in _references(raw) if not (columns and is_pattern(name))], {}
    spelling = {name.casefold(): name for name in used}
    for pattern, entry in variables.items():
        if not is_pattern(pattern):
            expanded[pattern] = entry
            continue
        if not any(starred(pattern, name) is not None for name in columns):
            expanded[pattern] = entry
        for name in (*columns, *used):
            if name.casefold() not in taken and (parts := starred(pattern, name)) is not None:
                taken.add(name.casefold())
                # In the settings' own case, which a file may change from wave to wave.
                own = "".join(fixed + part for fixed, part in zip(pattern.split("*"), (*parts, ""), strict=True))
                expanded[spelling.get(name.casefold(), own)] = entry
    return raw | {"variables": expanded}


def without_absent(raw: Raw, everywhere: Sequence[Raw]) -> Raw:
    """One span's settings, less the figures and derived variables of questions that only other spans ask."""
    variables = dict(_table(raw, "variables"))
    known = {name for other in everywhere for name in _table(other, "variables")}
    if known <= variables.keys():
        return raw

    def declares(names: Iterable[str], name: str) -> bool:
        return any(starred(one, name) is not None or starred(name, one) is not None for one in names)

    def absent(name: object) -> bool:
        plain = (previous_of(name) or name) if isinstance(name, str) else ""
        return declares(known, plain) and not declares(variables, plain)

    while orphans := [
        name for name, entry in variables.items() if isinstance(entry, dict) and absent(entry.get("from"))
    ]:
        del variables[orphans[0]]
    # Elsewhere, a domain that is no longer a variable may be a column of the frame.
    domains = _table(raw, "sample").get("design") == "respondents"

    def lost(term: object) -> bool:
        return any(absent(name) and (domains or previous_of(name)) for name in str(term).split(":"))

    kept, gone = [], set()
    for figure in _listed(raw.get("estimates")):
        if isinstance(figure, dict) and figure.get("variable"):
            names = [name for name in _listed(figure["variable"]) if not absent(name)]
            if not names or any(map(lost, _table(figure, "where"))):
                gone.add(str(figure.get("name")))
                continue
            by = {"by": [term for term in _listed(figure["by"]) if not lost(term)]} if "by" in figure else {}
            figure = figure | by | {"variable": names if len(names) > 1 else names[0]}
        kept.append(figure)
    gone -= {str(figure.get("name")) for figure in kept if isinstance(figure, dict)}
    changed: Raw = {"variables": variables} | ({"estimates": kept} if "estimates" in raw else {})
    if headlines := _listed(_table(raw, "report").get("headlines")):
        stems = [(entry, str(entry).partition(":")[0]) for entry in headlines]
        shown = [entry for entry, stem in stems if not (absent(stem) or gone & {stem, str(entry)})]
        changed["report"] = raw["report"] | {"headlines": shown}
    return raw | changed


def _open_columns(entry: Any) -> bool:
    return isinstance(entry, dict) and is_pattern(entry.get("columns"))


def _with_options(entry: Any, columns: Sequence[str]) -> Any:
    """A multiple choice's pattern as a table of options, each named by what `*` stands for in its column."""
    if not _open_columns(entry):
        return entry
    matches = {name: starred(entry["columns"], name) for name in columns}
    options = {" ".join(parts).strip(): name for name, parts in matches.items() if parts and "".join(parts).strip()}
    return entry | {"columns": options} if options else entry


def _references(raw: Raw) -> Iterator[str]:
    """The names that the settings use where a variable may stand."""
    figures = [figure for figure in _listed(raw.get("estimates")) if isinstance(figure, dict)]
    places: list[tuple[Any, tuple[str, ...]]] = [
        (figure, ("variable", "denominator", "by", "where")) for figure in figures
    ]
    places += [(entry, ("from", "applies_to", "classes", "auxiliary")) for entry in _table(raw, "variables").values()]
    places += [(raw.get("weighting"), ("categories", "numbers", "targets")), (raw.get("follow_up"), ("variable", "by"))]
    places += [(raw.get(section), ("categories", "numbers")) for section in ("propensity", "quality")]
    places += [(raw.get("editing"), ("thousands",)), (_table(raw, "weighting").get("composite"), ("variables",))]
    terms = [
        term for entry, keys in places if isinstance(entry, dict) for key in keys for term in _listed(entry.get(key))
    ]
    for rule in _listed(_table(raw, "editing").get("rules")):
        if isinstance(rule, dict):
            terms += [*re.findall(r"[^\W\d][\w.]*", str(rule.get("check"))), *_table(rule, "where")]
    titles = {str(figure.get("name")) for figure in figures}
    headlines = [str(entry).partition(":")[0] for entry in _listed(_table(raw, "report").get("headlines"))]
    for term in (*terms, *(entry for entry in headlines if entry not in titles)):
        for part in str(term).split(":"):
            yield re.sub(r"^(?:(?:log|sqrt|previous)\()+(.*?)\)+$", r"\1", part.strip())


def _table(holder: Any, key: str) -> Raw:
    return holder[key] if isinstance(holder, dict) and isinstance(holder.get(key), dict) else {}


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | dict) else [value]
