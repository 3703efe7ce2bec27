"""How far each figure has moved since each release, and what moved it."""

from collections.abc import Sequence

import pandas as pd

from surveywave.estimation.figures.domains import KEY

from ...engine.fingerprint import changed
from ...engine.snapshot import Snapshot

_ROUNDING = 1e-12


def revisions(now: Snapshot, releases: Sequence[Snapshot]) -> pd.DataFrame:
    """One row for each figure and release: the estimate as released, and the one of `now` less that."""
    columns = [*KEY, "estimate", "confidential"]
    current = now.table("estimates", columns)
    tables = []
    for release in releases:
        released = release.table("estimates", columns).reset_index(names="order")
        both = released.merge(current, on=list(KEY), how="outer", suffixes=("", "_now"))
        both = both.sort_values("order", kind="stable")
        then, revision = both["estimate"], both["estimate_now"] - both["estimate"]
        same = (revision.abs() <= _ROUNDING * then.abs()) | (then.isna() & both["estimate_now"].isna())
        table = both[[*KEY, "estimate"]].assign(
            revision=revision,
            current=both["estimate_now"],
            cause=pd.Series(", ".join(_causes(release, now)), both.index, "str").mask(same),
            confidential=both["confidential"].eq(True) | both["confidential_now"].eq(True),
        )
        table.insert(0, "release", release.release)
        tables.append(table)
    empty = ["release", *KEY, "estimate", "revision", "current", "cause", "confidential"]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=empty)


def _causes(then: Snapshot, now: Snapshot) -> list[str]:
    """The kinds of input that changed in a way that reaches the estimates."""

    def table_moved(stage: str, *names: str) -> bool:
        before, after = then.results[stage].tables, now.results[stage].tables
        return any(before.get(name) != after.get(name) for name in names)

    found, stages = set(), list(now.results)
    # A stage that the release does not hold came with a later version of surveywave, and is no cause by itself.
    for stage in (stage for stage in stages[: stages.index("estimates") + 1] if then.done(stage)):
        kinds = {key.partition(" ")[0] for key in changed(then.computed_from[stage], now.computed_from[stage])}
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
        found |= {"settings"} if _settings_moved(then, now, stage) else set()
        found |= {"method"} if "method" in kinds else set()
    order = ["returns", "frame", "settings", "totals", "sample", "follow-up", "earlier wave", "method"]
    return [cause for cause in order if cause in found] or ["other"]


def _frame_moved(then: Snapshot, now: Snapshot, stage: str) -> bool:
    """A column that the stage read both times has other values. One that only a new setting brought in is no cause."""
    before, after = then.computed_from[stage], now.computed_from[stage]
    return any(key.startswith("column ") and key in before and key in after for key in changed(before, after))


def _settings_moved(then: Snapshot, now: Snapshot, stage: str) -> bool:
    """A setting that the stage read has another value. One that only another version of it reads is no cause."""
    before, after = then.computed_from[stage], now.computed_from[stage]
    same_version = before["method"] == after["method"] and all(then.done(name) for name in now.results)
    keys = [key for key in changed(before, after) if key.startswith(("setting ", "derived "))]
    return any(same_version or (key in before and key in after) for key in keys)
