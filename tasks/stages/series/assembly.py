"""Putting a series together from the waves' measurements and the files of [series]."""

from collections.abc import Sequence

import numpy as np

from surveywave.data_contracts.settings.survey import Settings
from surveywave.data_contracts.waves import Period
from surveywave.estimation.series.combination import align
from surveywave.figure_key import Key
from surveywave.notes import Note
from surveywave.statistic_table import STATISTICS
from surveywave.wording import counted

from ...engine.snapshot import Inputs, Snapshot
from ..estimates.settings import figures_of
from .adjustment import add_adjustments
from .files import read_history
from .measurement import Measurement, Measurer, Pair
from .series import Series
from .spans import base_periods

AMOUNTS = ("estimate", "se", "shift", "former_estimate", "former_se")  # 0 for a category that nobody gave
OTHER_UNIT = 5  # history that is this many times above or below the first wave is probably in another unit


def measurer_of(inputs: Inputs) -> Measurer:
    series = inputs.settings.series
    base = base_periods(series.base, inputs.settings.frequency) if series.base else []
    waves = [*inputs.windows["waves"], inputs]
    in_base = [wave.wave for wave in waves if wave.period in base]
    return Measurer(waves, series.links, anchors=in_base[:1])


def assemble(inputs: Inputs, measurer: Measurer, stale: Snapshot | None = None) -> tuple[Series, list[Note]]:
    """The series up to this wave. Measurements come from its `stale` series if given, or else from the last wave's."""
    settings = inputs.settings
    held = stale or next((wave for wave in reversed(inputs.windows["waves"]) if wave.done("series")), None)
    measured = measurer.gather(Series.read(held).measurements() if held else [])
    periods = [Period.parse(each.wave, settings.frequency) for each in measured]
    # The last wave's figures come first, and then those that only earlier waves have.
    keys = list(dict.fromkeys(key for each in reversed(measured) for key in each.keys))
    _, own, beside = align([*(each.keys for each in measured), keys])
    first, history = periods[0], None
    notes: list[Note] = []
    if "history" in inputs.files:
        history, notes = read_history(inputs.files["history"][0], settings, keys, first)
        first = Period(int(history["period"].to_numpy().min(initial=first.number)), first.frequency)
    shape = periods[-1].number - first.number + 1, len(keys)
    levels = {
        name: np.full(shape, np.nan if values.dtype.kind == "f" else 0, dtype=values.dtype)
        for name, values in measured[-1].columns.items()
    }
    column, present = np.full(shape, -1), np.zeros(shape, dtype=bool)
    for period, each, given, near in zip(periods, measured, own, beside, strict=False):
        at = period.number - first.number
        column[at], present[at] = given, near >= 0
        for name, values in levels.items():
            taken = each.columns[name][near] * (given >= 0) if name in AMOUNTS else each.columns[name][near]
            values[at, near >= 0] = taken[near >= 0]
    if history is not None:
        cells = history["period"].to_numpy() - first.number, history["figure"].to_numpy()
        levels["estimate"][cells], levels["se"][cells] = history["estimate"], history["se"]
        levels["df"][cells], present[cells] = np.inf, True
    series = Series(
        first=first,
        keys=keys,
        figures={"over_time": _over_time(settings, keys)},
        levels=levels | {"column": column, "present": present},
        correlations={each.wave: _aligned(each, given) for each, given in zip(measured, own, strict=False)},
        sources=measurer.sources,
        base=settings.series.base,
    )
    series.levels["redefined"] = _redefined(series)
    notes += [*_history_notes(inputs, series), *_link_notes(inputs, series)]
    return series, [*notes, *add_adjustments(inputs, series)]


def _aligned(measured: Measurement, columns: np.ndarray) -> dict[Pair, np.ndarray]:
    return {pair: np.append(values, 0)[columns] for pair, values in measured.correlations.items()}


def _redefined(series: Series) -> np.ndarray:
    """Two waves may differ although each agrees with those between them, if these declare no unit."""
    redefined = series.levels["definition_changed"].copy()
    for wave, late in series.positions.items():
        for pair, values in series.correlations[wave].items():
            if (differs := np.isnan(values)).any():
                redefined[late] |= differs & ~redefined[series.positions[pair.earlier] + 1 : late + 1].any(axis=0)
    return redefined


def _over_time(settings: Settings, keys: Sequence[Key]) -> np.ndarray:
    """How each figure is taken over several waves. It is empty for the total of a number that does not say."""
    said = {
        (figure.title, figure.statistic, figure.variable): entry.over_time
        for entry, figure in zip(settings.estimates, figures_of(settings), strict=False)
        if entry.over_time
    }

    def of(key: Key) -> str:
        if not STATISTICS[key.statistic].adds_up:
            return "mean"
        return said.get((key.name, key.statistic, key.variable)) or ("" if key.category is None else "mean")

    return np.array([of(key) for key in keys], dtype=object)


def _history_notes(inputs: Inputs, series: Series) -> list[Note]:
    """Thousands for millions, or percentages for shares, would otherwise pass for a change."""
    if not (start := series.first_own):
        return []
    values, names = np.abs(series.levels["estimate"]), []
    for figure, key in enumerate(series.keys):
        before, first = values[:start, figure], values[start, figure]
        before = before[before > 0][-series.first.per_year :]
        if key.by is None and len(before) and first > 0:
            names += [key.variable] * bool(first > OTHER_UNIT * before.max() or first < before.min() / OTHER_UNIT)
    if not names:
        return []
    text = (
        f"The figures of {', '.join(dict.fromkeys(names))} in {inputs.files['history'][0].name} are over {OTHER_UNIT} "
        "times above or below the first wave's. Give them in the survey's unit, and shares as fractions."
    )
    return [Note("HISTORY_UNIT", text, "warning")]


def _link_notes(inputs: Inputs, series: Series) -> list[Note]:
    if inputs.wave not in inputs.settings.series.links:
        return []
    timeline, last = series.timeline, series.length - 1
    if last not in timeline.links or not (moved := timeline.moved_by_link(last)).any():
        text = f"{inputs.wave} is among the `links`, but no sampled unit has changed class since the wave before."
        return [Note("LINK_IDLE", text, "info")]
    notes = [Note("LINKED", f"The indices of {counted(moved.sum(), 'figure')} are chained over this wave.", "info")]
    if not inputs.derived["register"]:
        text = (
            "The survey has no [frame], so the link knows the former class only of units that were in the last "
            "sample too. It leaves part of the break in the indices if units that are new to the sample have moved."
        )
        notes.append(Note("LINK_PARTIAL", text, "info"))
    if hidden := int(series.levels["link_hidden"][last].sum()):
        text = (
            f"Too few units changed class for the links of {counted(hidden, 'figure')} to be shown, so their indices "
            f"and changes across {inputs.wave} are withheld. `export --unsuppressed` gives them."
        )
        notes.append(Note("LINK_CONFIDENTIAL", text, "info"))
    return notes
