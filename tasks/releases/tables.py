"""The tables that users read, of one wave or a span of waves."""

from __future__ import annotations

import difflib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from surveywave.errors import SettingsError

from ..engine.safekeeping import require_level
from ..engine.state import SurveyState
from ..engine.status import wave_status

if TYPE_CHECKING:
    import pyarrow as pa


def read(
    state: SurveyState, waves: str, name: str, release: int | None, warn: Callable[[str], None], **options: Any
) -> pa.Table:
    """`waves` is one wave or `FIRST..LAST`. Results that are out of date are given with a warning.

    `options` are those of the table series: per, rolling and unsuppressed.
    """
    name, public = name.replace("-", "_"), state.pipeline.exports
    if name not in public:
        near = difflib.get_close_matches(name, public, n=1)
        fix = f"did you mean {near[0]!r}?" if near else f"use one of {', '.join(public)}"
        fix = "name the wave first, and then the table" if waves.replace("-", "_") in public else fix
        raise SettingsError(f"table {name[:40]!r}", "there is no such table", fix)
    span = state.settings.span(waves)
    if not state.warehouse.path.exists():
        require_level(state)
    if name == "series":
        from .series import series_of_span

        return _computed(state, lambda: series_of_span(state, span, release, warn, **options))
    if given := [option for option, value in options.items() if value is not None and value is not False]:
        raise SettingsError(f"table {name}", f"the option {given[0]} is only for the table series", "leave it out")
    if name == "averages":
        return _averages(state, span, release, warn)
    if ".." not in waves:
        return _one(state, waves, name, release, warn)
    import pyarrow as pa

    tables = [_one(state, wave, name, release, warn) for wave in span]
    tables = [table.rename_columns(["wave (2)" if n == "wave" else n for n in table.schema.names]) for table in tables]
    labelled = [
        table.add_column(0, "wave", pa.repeat(pa.scalar(wave), len(table)))
        for wave, table in zip(span, tables, strict=True)
    ]
    return pa.concat_tables(_of_one_type(labelled), promote_options="permissive")


def _of_one_type(tables: list[pa.Table]) -> list[pa.Table]:
    """A column that is text in some waves and something else in others becomes text in all."""
    import pyarrow as pa

    fields = [field for table in tables for field in table.schema]
    texts = {field.name: field.type for field in fields if field.type in (pa.string(), pa.large_string())}
    return [
        table.cast(pa.schema([field.with_type(texts.get(field.name, field.type)) for field in table.schema]))
        for table in tables
    ]


def _one(state: SurveyState, wave: str, name: str, release: int | None, warn: Callable[[str], None]) -> pa.Table:
    snapshot = state.snapshot(wave, release)
    if release is None:
        _require_result(state, wave, name, warn)
    if name == "revisions":
        from ..stages.estimates.revisions import revisions
        from ..warehouse.contents import normalised
        from .statuses import with_status

        releases = [state.view(wave, edition) for edition in state.catalog.releases(wave)[:release]]
        compared = normalised(revisions(snapshot, releases))
        return with_status(compared, [snapshot], "release", {earlier.release: earlier for earlier in releases})
    if name == "changes" and snapshot.has(name):
        from .statuses import changes_with_status

        return changes_with_status(state, snapshot)
    if name == "microdata":
        from threadpoolctl import threadpool_limits

        from .microdata import microdata

        with state.warehouse.reading(), threadpool_limits(1):
            return microdata(snapshot, state.folder, warn)
    if name == "contributions":
        from .contributions import contributions

        return _computed(state, lambda: contributions(state, snapshot, warn))
    if not snapshot.has(name):
        fix = state.pipeline[state.pipeline.exports[name]].exports[name] or "this survey's design gives none"
        raise SettingsError(f"wave {wave}", f"there is no table {name}", fix.format(wave=wave))
    return snapshot.arrow(name)


def _require_result(state: SurveyState, wave: str, name: str, warn: Callable[[str], None]) -> None:
    statuses = wave_status(state, wave, until=state.pipeline.exports[name])
    own = statuses[state.pipeline.exports[name]]
    if own.state == "done":
        return
    cause = own
    while blocker := next((statuses[s] for s in cause.stage.after if statuses[s].state != "done"), None):
        cause = blocker
    why = f"the stage {cause.stage.name} " + (
        "failed" if cause.state == "failed" else f"is {cause.state}: {'; '.join(cause.reasons)}"
    )
    if own.result is None:
        raise SettingsError(f"wave {wave}", f"there is no table {name} yet, as {why}", f"run `surveywave run {wave}`")
    warn(f"The table {name} of wave {wave} is out of date, as {why}.")


def _computed(state: SurveyState, compute: Callable[[], Any]) -> pa.Table:
    """On one thread, as stages are, so that the same results give the same bits."""
    from threadpoolctl import threadpool_limits

    from ..warehouse.contents import normalised

    with state.warehouse.reading(), threadpool_limits(1):
        return normalised(compute())


def _averages(state: SurveyState, span: list[str], release: int | None, warn: Callable[[str], None]) -> pa.Table:
    from threadpoolctl import threadpool_limits

    from ..warehouse.contents import normalised
    from .averages import averages
    from .statuses import with_status

    for wave in span:
        if release is None and not state.catalog.releases(wave):
            _require_result(state, wave, "averages", warn)
    snapshots = [state.as_read_by_others(wave) if release is None else state.snapshot(wave, release) for wave in span]
    with state.warehouse.reading(), threadpool_limits(1):
        return with_status(normalised(averages(snapshots)), snapshots)
