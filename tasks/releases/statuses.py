"""The column `status` of the whole tables that compare waves or releases: which rows must not be published."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from surveywave.figure_key import KEY, Key

from ..engine.snapshot import Snapshot
from ..engine.state import SurveyState
from ..stages.publication.shown import CONFIDENTIAL, keys_of, withheld


def with_status(
    table: pa.Table,
    waves: Sequence[Snapshot],
    column: str | None = None,
    others: Mapping[Any, Snapshot] | None = None,
) -> pa.Table:
    """A row is confidential if its figure is hidden in any of `waves`, or in the other that `column` names."""

    def hidden(wave: Snapshot) -> set[Key]:
        return {key for key, status in withheld(wave).items() if status == CONFIDENTIAL}

    always, named = set().union(*map(hidden, waves)), {name: hidden(wave) for name, wave in (others or {}).items()}
    names = table[column].to_pylist() if column else [None] * len(table)
    rows = zip(keys_of(table.select(KEY).to_pandas()), names, table["confidential"].to_pylist(), strict=True)
    status = [CONFIDENTIAL if own or key in always or key in named.get(name, ()) else None for key, name, own in rows]
    return table.append_column("status", pa.array(status, pa.large_string()))


def changes_with_status(state: SurveyState, wave: Snapshot) -> pa.Table:
    table = wave.arrow("changes")
    cited = dict(zip(table["base_wave"].to_pylist(), table["base_release"].to_pylist(), strict=True))
    bases = {
        base: state.snapshot(base, number) if number else state.as_read_by_others(base)
        for base, number in cited.items()
    }
    return with_status(table, [wave], "base_wave", bases)
