"""The table `microdata`: the values that the figures used, beside their weights and the design. Made on demand."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from surveywave.estimation.arrays.classes import MISSING, natural
from surveywave.estimation.editing.choices import options_of
from surveywave.estimation.editing.items import Item

from ..engine.snapshot import Snapshot
from ..files.discovery import Files, matching
from ..files.header import free_name
from ..files.labelled_writer import labelled_field
from ..files.labels import Labels
from ..stages.estimates.inputs import EstimatedWave
from ..stages.publication.labels import read_labels
from ..stages.responses.labels import file_labels
from ..stages.responses.values import key_columns
from ..stages.sample.tables import stage_columns

Column = tuple[str, Any, Labels]

DESIGN = {
    "weight": "Final weight",
    "design_weight": "Design weight",
    "stratum": "Stratum",
    "cluster": "Primary sampling unit",
    "fpc": "Finite population correction: 1 less the sampling fraction",
    "panel": "Panel",
}


def microdata(snapshot: Snapshot, folder: Path, warn: Callable[[str], None]) -> pa.Table:
    """A row for each eligible unit or member that has a weight. Each column carries its labels."""
    wave = EstimatedWave.rebuild(snapshot)
    _compare_with_stored(wave, warn)
    data, chain, items, known = wave.inputs.data, wave.estimates.chain, wave.estimates.items, _labels(snapshot, folder)
    key, sample = [name for name in key_columns(data) if name in data], snapshot.table("sample")
    sample = sample.assign(design_weight=chain.design.weights).take(chain.unit).assign(weight=chain.weights)
    design = [name for name in (*DESIGN, *stage_columns(sample)) if name in sample and sample[name].notna().any()]
    columns: list[Column] = [(name, data[name], Labels()) for name in (*key, "outcome")]
    columns += [(name, sample[name], Labels(DESIGN.get(name))) for name in design]
    for name in dict.fromkeys([*items.variables, *data]):
        labels = known.get(name, Labels())
        if name in items.done:
            columns += _of_item(items[name], labels)
        elif name not in (*key, "outcome"):
            categories = [] if data[name].dtype.kind == "f" else sorted(data[name].dropna().unique(), key=natural)
            columns.append((name, data[name], _for_categories(labels, categories)))
    taken: set[str] = set()
    arrays = [pa.array(pd.Series(values)[items.rows.live], from_pandas=True) for _, values, _ in columns]
    fields = [
        labelled_field(pa.field(free_name(name, taken), array.type), labels)
        for (name, _, labels), array in zip(columns, arrays, strict=True)
    ]
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields))


def _labels(snapshot: Snapshot, folder: Path) -> dict[str, Labels]:
    """Those of the files, unless the settings give others."""
    found, settings = file_labels(snapshot), snapshot.settings
    for name, given in settings.labels.items():
        if not isinstance(given, str):
            found[name] = Labels(found.get(name, Labels()).title, given)
        for file in matching(folder, Files(given), snapshot.wave, settings.frequency) if isinstance(given, str) else ():
            found[name] = Labels(found.get(name, Labels()).title, read_labels(folder / file, file))
    for name, variable in settings.variables.items():
        own = found.get(name, Labels())
        title = ", ".join(filter(None, [variable.label or own.title or (variable.unit and name), variable.unit]))
        found[name] = Labels(title or None, own.values)
    return found


def _for_categories(labels: Labels, categories: list[str], excluded: tuple[str, ...] = ()) -> Labels:
    known = labels.spelled_as(categories).values
    return Labels(labels.title, {text: known.get(text, text) for text in categories}, excluded)


def _of_item(item: Item, labels: Labels) -> Iterator[Column]:
    variable, name = item.variable, item.variable.name
    title, present = labels.title or name, item.present
    if variable.kind == "number":
        yield name, np.where(present, item.values, np.nan), Labels(labels.title)
    else:
        present = present & np.array([label != MISSING for label in item.labels] or [False])[item.values]
        if separator := variable.separator:
            chosen = [options_of(label, separator) for label in item.labels if label != MISSING]
            seen = sorted({option for options in chosen for option in options}, key=natural)
            for option in dict.fromkeys([*variable.categories, *seen]):
                has = np.array([option in options_of(label, separator) for label in item.labels])[item.values]
                yield (
                    f"{name}_{option}",
                    pd.arrays.BooleanArray(has, ~present),
                    Labels(f"{title}: {labels.values.get(option, option)}"),
                )
        else:
            values = pd.array(list(item.labels), dtype="str").take(np.where(present, item.values, -1), allow_fill=True)
            categories = [label for label in item.labels if label != MISSING]
            yield name, values, _for_categories(labels, categories, tuple(variable.exclude))
    if not (variable.source or variable.registered):
        yield f"{name}_imputed", item.filled, Labels(f"Imputed: {title}")
    if variable.winsorise is not None and item.unwinsorised is not None:
        yield f"{name}_winsorised", item.values != item.unwinsorised, Labels(f"Winsorised: {title}")


def _compare_with_stored(wave: EstimatedWave, warn: Callable[[str], None]) -> None:
    """The values are imputed anew, and a later version of surveywave may impute otherwise."""
    estimates = wave.estimates
    if estimates.chain.uniform is not None:
        warn(f"The figures of wave {wave.snapshot.wave} are composites; these weights give the modelled estimates.")
        return
    now = np.concatenate([statistic.estimate for statistic in estimates.statistics])
    if not np.isclose(now, estimates.estimate, rtol=1e-6)[~np.isnan(estimates.estimate)].all():
        warn(
            f"These values do not give exactly the stored figures of wave {wave.snapshot.wave}, which an earlier "
            "version of surveywave made. The table edits has the values that it imputed."
        )
