"""The publication stage: the figures as they may leave the office, with the proof that they are safe.

`published` has the key, estimate, se, lower, upper and status, and then a column for each part of a crossed domain.
`suppression` has the hidden figures: the key, reason, least, greatest and audit. `hidden_totals` is for the next run,
and `labels` for the report and the exports.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from surveywave.data_contracts.suites.publication import PublicationFacts
from surveywave.estimation.figures.suppression import Suppression
from surveywave.figure_key import KEY, Domain, Key
from surveywave.notes import Note
from surveywave.statistic_table import statistics_where
from surveywave.terms import columns_of
from surveywave.wording import counted

from ...documents.sheets import to_xlsx
from ...documents.titles import Wording
from ...engine.snapshot import Inputs
from ...engine.stage import RELEASE_ONLY, Result
from ...files.header import free_name
from ...files.labels import labels_table
from ...files.writer import table_bytes
from ..estimates.inputs import EstimatedWave
from .labels import labels_of
from .pattern import find_pattern, hidden_totals, may_reveal_last_wave, shown_in
from .shown import CONFIDENTIAL, keys_of, statuses, to_errors_digit, two_digits, withheld
from .workbook import workbook

FOLDER = "publish/"


def compute(inputs: Inputs) -> Result:
    figures, rebuilt = inputs.table("estimates"), cache(lambda: EstimatedWave.rebuild(inputs))
    keys, primary = keys_of(figures), figures["confidential"].to_numpy(bool)
    hiding = primary.any() or may_reveal_last_wave(inputs)
    guarded = hiding or any(CONFIDENTIAL in withheld(release).values() for release in inputs.releases)
    released = shown_in(inputs.releases) if guarded else set()
    found = find_pattern(inputs, rebuilt(), released) if hiding else Suppression.of_none(len(figures))
    # A label with a colon of its own does not say where its parts end.
    plain = all((key.domain or "").count(":") == key.by.count(":") for key in keys if key.by and ":" in key.by)
    domains = [_domain(key) for key in keys] if plain else rebuilt().estimates.domains
    parts = [dict(zip(_columns(key.by), domain.parts, strict=True)) for key, domain in zip(keys, domains, strict=True)]

    published = _published(figures, found.hidden, parts)
    labels, notes = labels_of(inputs, _categories(keys, parts))
    book = workbook(inputs, Wording(inputs.settings, labels), published.assign(grade=figures["grade"]), keys, parts)
    tables = {"published": published, "suppression": _suppression(figures, found), "labels": labels_table(labels)}
    if primary.any():
        tables["hidden_totals"] = hidden_totals(inputs, figures, found)
    summary = f"{int(published['estimate'].notna().sum()):,} of {counted(len(figures), 'figure')} shown"
    return Result(
        tables=tables,
        notes=[*_disclosure_notes(inputs, found, len(released - set(keys))), *notes],
        facts=PublicationFacts(
            primary=int(primary.sum()),
            secondary=int((found.hidden & ~primary).sum()),
            exposed=int(found.exposed.sum()),
            summary=summary + (f", {int(found.hidden.sum()):,} hidden as confidential" if found.hidden.any() else ""),
        ),
        files={
            f"{FOLDER}published.csv": table_bytes(published.assign(**{free_name("draft", _taken(published)): True})),
            f"{FOLDER}tables.xlsx": to_xlsx(book, draft=True),
            f"{RELEASE_ONLY}{FOLDER}published.csv": table_bytes(published),
            f"{RELEASE_ONLY}{FOLDER}tables.xlsx": to_xlsx(book, draft=False),
        },
    )


def _published(figures: pd.DataFrame, hidden: np.ndarray, parts: Sequence[dict[str, str]]) -> pd.DataFrame:
    status, se = statuses(figures, hidden), figures["se"]
    rounded = {name: to_errors_digit(figures[name], se) for name in ("estimate", "lower", "upper")}
    # A quantile at full precision would be one unit's value.
    estimate = figures["estimate"].mask(figures["statistic"].isin(statistics_where(smooth=False)), rounded["estimate"])
    numbers = pd.DataFrame({**rounded, "estimate": estimate, "se": two_digits(se)})[
        ["estimate", "se", "lower", "upper"]
    ]
    numbers[status.notna()] = np.nan
    table = pd.concat([figures[list(KEY)], numbers], axis=1).assign(status=status)
    taken = _taken(table) | {"wave", "period"}
    for name in columns_of(by for by in figures["by"].dropna().unique() if ":" in by):
        table[free_name(name, taken)] = pd.array([domain.get(name) for domain in parts], dtype="str")
    return table


def _suppression(figures: pd.DataFrame, found: Suppression) -> pd.DataFrame:
    primary = figures["confidential"]
    audit = np.select([found.unsafe, found.exposed], ["unsafe", "exposed"], "safe")
    table = figures[list(KEY)].assign(
        reason=np.where(primary, "primary", "secondary"),
        least=found.least,
        greatest=found.greatest,
        audit=pd.Series(audit, dtype="str").where(primary),
    )
    return table[found.hidden]


def _disclosure_notes(inputs: Inputs, found: Suppression, dropped: int) -> list[Note]:
    """They name no figure, since the report prints them."""
    notes = []
    if count := int(found.exposed.sum()):
        source = "what an earlier release of this wave showed" if inputs.releases else "the sum rules alone"
        text = (
            f"{counted(count, 'confidential figure')} can be worked out, or nearly, from {source}, whatever is hidden "
            f"now. See the column audit of `surveywave export {inputs.wave} suppression`, and tell those concerned."
        )
        notes.append(Note("already_exposed", text, "warning"))
    if dropped:
        text = (
            f"An earlier release of this wave showed {counted(dropped, 'figure')} that it no longer has, which the "
            "suppression could not allow for. Put them back in [[estimates]] for this wave."
        )
        notes.append(Note("released_figures_dropped", text, "warning"))
    if found.widened:
        text = "The first pattern of hidden figures failed its audit, so more are hidden than may be needed."
        notes.append(Note("pattern_widened", text, "info"))
    if inputs.derived["seed_from_name"]:
        text = (
            "The seed comes from the survey's name, so it can be guessed, and with the frame it gives away the sample. "
            "Set `seed` to a long random number; a running survey then draws its next sample afresh."
        )
        notes.append(Note("seed_guessable", text, "info"))
    return notes


def _categories(keys: Sequence[Key], parts: Sequence[dict[str, str]]) -> dict[str, dict[str, None]]:
    """Those of each column and variable, in the order in which they come."""
    found: dict[str, dict[str, None]] = {}
    for key, domain in zip(keys, parts, strict=True):
        for name, code in (*domain.items(), *([(key.variable, key.category)] if key.category else [])):
            found.setdefault(name, {})[code] = None
    return found


def _columns(by: str | None) -> list[str]:
    return [name.strip() for name in by.split(":")] if by else []


def _domain(key: Key) -> Domain:
    return Domain.from_label(key.domain or "", key.by.count(":") + 1) if key.by else Domain()


def _taken(table: pd.DataFrame) -> set[str]:
    return {name.casefold() for name in table}
