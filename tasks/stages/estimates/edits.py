"""The record of every value that was imputed, winsorised or set by hand, and the rates that sum it up."""

from collections import Counter

import numpy as np
import pandas as pd

from surveywave.data_contracts.suites.estimates import ItemFacts
from surveywave.estimation.editing.items import Item, Items
from surveywave.estimation.figures.estimates import Estimates
from surveywave.notes import Note

from ..responses.values import as_written

WINSORISED = "winsorised"
MUCH_IMPUTED = 0.25  # of a total
REVIEW_BANDED = 0.05  # of the weight


def edits_table(items: Items, key: pd.DataFrame, earlier: list[pd.DataFrame]) -> pd.DataFrame:
    """`earlier` holds the edits of the steps before this one, whose returned values, reasons and editors are kept."""
    parts = list(earlier)
    for name, item in items.done.items():
        method = _methods(item)
        if item.variable.kind == "number":
            for word, done in (("adjusted", item.adjusted), (WINSORISED, item.values != item.unwinsorised)):
                if done is not None:
                    method[done] = [f"{before} {word}".strip() for before in method[done]]
        rows = np.flatnonzero(method != "")
        if item.variable.kind == "number" and item.unwinsorised is not None:
            returned = as_written(pd.Series(np.where(item.reported, item.unwinsorised, np.nan)[rows])).array
            used = as_written(pd.Series(item.values[rows])).array
        else:
            returned, used = None, pd.array(list(item.labels), dtype="str").take(item.values[rows])
        parts.append(key.iloc[rows].assign(variable=name, returned=returned, used=used, method=method[rows]))
    identity = [*key, "variable"]
    table = (
        pd.concat(parts).reindex(columns=[*identity, "returned", "used", "method", "reason", "editor"]).astype("str")
    )
    first, last = (
        table.drop_duplicates(identity, keep=end).sort_values(identity, ignore_index=True) for end in ("first", "last")
    )
    then_winsorised = last["method"].eq(WINSORISED) & first["method"].ne(WINSORISED)
    method = last["method"].mask(then_winsorised, first["method"] + f" {WINSORISED}")
    return first.assign(used=last["used"], method=method)


def item_facts(estimates: Estimates, names: list[str]) -> list[ItemFacts]:
    chain, items = estimates.chain, estimates.items
    facts: list[ItemFacts] = []
    design = chain.design.weights[chain.unit]
    for item in (items[name] for name in names if not items[name].variable.source):
        name, rows = item.variable.name, np.arange(len(design))
        own = np.ones(len(design), dtype=bool) if item.lead is None else item.lead == rows
        required, used = own & item.asked & chain.responded, own & item.present
        missing, imputed = required & ~item.reported, own & item.filled
        amounts = np.abs(chain.weights * (item.values if item.variable.kind == "number" else 1)) * used
        removed = np.zeros(len(design)) if item.unwinsorised is None else (item.unwinsorised - item.values) * own
        facts.append(
            {
                "variable": name,
                "required": int(required.sum()),
                "missing": int(missing.sum()),
                "a5": _share(missing.sum(), required.sum()),
                "a5_weighted": _share(design[missing].sum(), design[required].sum()),
                "imputed": int(imputed.sum()),
                "take_alls_imputed": int((imputed & items.rows.missing_take_all).sum()),
                "a7": _share(imputed.sum(), used.sum()),
                "a7_weighted": _share(amounts[imputed].sum(), amounts.sum()),
                "by_method": dict(sorted(Counter(way or "calibration" for way in _methods(item)[imputed]).items())),
                "winsorised": int(np.count_nonzero(removed)),
                "winsorised_share": _share((chain.weights * removed).sum(), (amounts + chain.weights * removed).sum()),
                "manual": int((used & items.provenance.manual.get(name, False)).sum()),
            }
        )
    return facts


def item_notes(estimates: Estimates, facts: list[ItemFacts], least: int) -> list[Note]:
    """A share that fewer than `least` values make up could give one of them away, and is not stated."""
    notes, items = [], estimates.items
    for fact in facts:
        name, share = fact["variable"], fact["a7_weighted"] or 0
        if fact["imputed"]:
            ways = ", ".join(f"{count:,} by {way.replace('_', ' ')}" for way, count in fact["by_method"].items())
            text = f"Missing values of {name} were imputed: {ways}."
            if fact["take_alls_imputed"]:
                text += f" Missing take-alls account for {fact['take_alls_imputed']:,}."
            if fact["imputed"] >= least or share > MUCH_IMPUTED:
                part = f"{share:.1%}" if fact["imputed"] >= least else "much"
                text += f" Imputed values make up {part} of its weighted total."
            notes.append(Note("items_imputed", text, "info"))
        if fact["winsorised"]:
            effect = (
                f", which lowered its total by {fact['winsorised_share']:.1%}" if fact["winsorised"] >= least else ""
            )
            notes.append(
                Note("winsorised", f"{name} had {fact['winsorised']:,} of its values winsorised{effect}.", "info")
            )
        item = items[name]
        if item.left_out.any():
            text = f"{item.left_out.sum():,} rows have no value of {name}, so its figures cover the other rows alone."
            notes.append(Note("items_left_out", text, "info" if item.variable.impute == ["none"] else "warning"))
        banded = [other for other, derived in items.variables.items() if derived.source == name]
        weights = np.abs(items.rows.weights) * item.present
        if banded and weights[_methods(item) == "mean"].sum() > REVIEW_BANDED * weights.sum():
            text = (
                f"Many values of {name} are imputed means, which crowd the middle of {', '.join(banded)}; "
                "impute by ratio or in finer classes."
            )
            notes.append(Note("bands_of_means", text, "warning"))
    return notes


def _methods(item: Item) -> np.ndarray:
    method = np.full(len(item.present), "", dtype=object) if item.imputed is None else item.imputed.method
    method = np.where(item.present, method if item.lead is None else method[item.lead], "")
    return method if item.carried is None else np.where(item.carried, "previous", method)


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None
