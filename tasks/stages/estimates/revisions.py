"""How far each figure has moved since each release, and what moved it."""

import pandas as pd

from surveywave.estimation.figures.domains import KEY

from ...engine.fingerprint import changed
from ...engine.state import SurveyState
from ...pipeline import NAMES, upstream
from ...warehouse.records import Edition

_ROUNDING = 1e-12


def revisions(state: SurveyState, wave: str, release: int | None = None) -> pd.DataFrame:
    """One row for each figure and release: the estimate as released, and the current one less that.

    With `release`, that release takes the place of the current results, and later ones are left out.
    """
    releases = state.catalog.releases(wave)[:release]
    latest = releases[-1] if release else state.edition(wave, 0, NAMES)
    columns = [*KEY, "estimate", "confidential"]
    current = state.snapshot(wave, release).table("estimates", columns)
    tables = []
    for edition in releases:
        released = state.snapshot(wave, edition.number).table("estimates", columns).reset_index(names="order")
        both = released.merge(current, on=list(KEY), how="outer", suffixes=("", "_now"))
        both = both.sort_values("order", kind="stable")
        then, revision = both["estimate"], both["estimate_now"] - both["estimate"]
        same = (revision.abs() <= _ROUNDING * then.abs()) | (then.isna() & both["estimate_now"].isna())
        table = both[[*KEY, "estimate"]].assign(
            revision=revision,
            current=both["estimate_now"],
            cause=pd.Series(", ".join(_causes(state, edition, latest)), both.index, "str").mask(same),
            confidential=both["confidential"].eq(True) | both["confidential_now"].eq(True),
        )
        table.insert(0, "release", edition.number)
        tables.append(table)
    empty = ["release", *KEY, "estimate", "revision", "current", "cause", "confidential"]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=empty)


def _causes(state: SurveyState, then: Edition, now: Edition) -> list[str]:
    """The kinds of input that changed in a way that reaches the estimates."""

    def table_moved(stage: str, *names: str) -> bool:
        before, after = (state.catalog.results[edition.results[stage]].tables for edition in (then, now))
        return any(before.get(name) != after.get(name) for name in names)

    found = set()
    for stage in (*upstream("estimates"), "estimates"):
        kinds = {key.partition(" ")[0] for key in changed(then.inputs[stage], now.inputs[stage])}
        if stage == "responses":
            if not table_moved(stage, "responses", "manual"):
                continue
            found |= {"returns"} if "file" in kinds else set()
        elif stage in ("frame", "sample"):  # a frame counts through its columns, below, and a sample is frozen
            found |= {"sample"} if stage == "sample" and table_moved(stage, "sample") else set()
            continue
        else:
            found |= {"totals"} if "file" in kinds else set()
            found |= {"earlier wave"} if "wave" in kinds and table_moved("estimates", "edits") else set()
            found |= {"follow-up"} if stage == "follow-up" and table_moved(stage, "follow_up") else set()
        found |= {"frame"} if _frame_moved(then, now, stage) else set()
        found |= {"settings"} if kinds & {"setting", "derived"} else set()
        found |= {"method"} if "method" in kinds else set()
    order = ["returns", "frame", "settings", "totals", "sample", "follow-up", "earlier wave", "method"]
    return [cause for cause in order if cause in found] or ["other"]


def _frame_moved(then: Edition, now: Edition, stage: str) -> bool:
    """A column that the stage read both times has other values. One that only a new setting brought in is no cause."""
    before, after = then.inputs[stage], now.inputs[stage]
    return any(key.startswith("column ") and key in before and key in after for key in changed(before, after))
