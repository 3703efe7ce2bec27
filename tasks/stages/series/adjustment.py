"""Constant prices and seasonal adjustment, as a scale and an offset for each period and figure of a series."""

import numpy as np

from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.snapshot import Inputs
from . import x13, x13_program
from .files import read_factors, read_prices
from .series import Series
from .withholding import CONFIDENTIAL

SEASONAL = {"none": "seasonal", "deflated": "deflated seasonal"}
NO_PROGRAM = (
    "The series are not seasonally adjusted, since X-13ARIMA-SEATS is not on the PATH. Install x13as from conda-forge, "
    "or the Census Bureau's x13as_ascii, or name a file of factors in [series] seasonal."
)


def add_adjustments(inputs: Inputs, series: Series) -> list[Note]:
    """Add to the series' levels. A scale of NaN means that the period has no such adjusted figure."""
    levels, notes = series.levels, []
    periods = range(series.first.number, series.first.number + series.length)
    if "deflator" in inputs.files:
        file = inputs.files["deflator"][0]
        prices, said = read_prices(file, inputs.settings, series.keys, periods)
        levels["deflated scale"] = 100 / prices
        notes += [*said, *_gaps(series, prices, file.name, "price", "deflated")]
    if "factors" in inputs.files:
        file = inputs.files["factors"][0]
        factors, said = read_factors(file, inputs.settings, series.keys, periods)
        for name, adjustment in series.adjustments.items():
            levels[f"{SEASONAL[name]} scale"] = adjustment.scale / factors
        notes += [*said, *_gaps(series, factors, file.name, "factor", "seasonally adjusted")]
    elif inputs.settings.series.uses_x13:
        for name in list(series.adjustments):
            notes += _by_x13(series, name)
    return list(dict.fromkeys(notes))


def _gaps(series: Series, values: np.ndarray, file: str, noun: str, adjusted: str) -> list[Note]:
    wanted = ~np.isnan(series.levels["estimate"]) & ~np.isnan(values).all(axis=0)
    lacking = np.isnan(values) & wanted if wanted.any() else np.ones(values.shape, dtype=bool)
    waves = [str(series.first + int(at)) for at in np.flatnonzero(lacking.any(axis=1))]
    if not waves:
        return []
    which = waves[0] if len(waves) == 1 else f"{len(waves)} waves from {waves[0]} to {waves[-1]}"
    return [Note("SERIES_GAP", f"{file} lacks a {noun} for {which}, so those figures are not {adjusted}.", "info")]


def _by_x13(series: Series, name: str) -> list[Note]:
    """Each figure's last unbroken run is adjusted, chained over its links so that X-13 sees no break."""
    levels, adjusted = series.levels, SEASONAL[name]
    before, links = series.adjustments[name].scale, series.timeline.link_factors()
    values = levels["estimate"] * before * links
    rows, per_year = np.arange(series.length)[:, None], series.first.per_year
    starts = np.maximum((rows + 1) * np.isnan(values), rows * levels["redefined"]).max(axis=0)
    starts = np.maximum(starts, series.length - x13.MOST_YEARS * per_year)
    enough = series.length - starts >= x13.LEAST_YEARS * per_year
    scale, offset, notes = np.full(values.shape, np.nan), np.zeros(values.shape), []
    if (program := x13_program()) is None:
        notes.append(Note("X13_MISSING", NO_PROGRAM, "info"))
    else:
        figures = np.flatnonzero(enough).tolist()
        found = x13.adjust_all(program, [(series.first + int(starts[k]), values[starts[k] :, k]) for k in figures])
        for k, result in zip(figures, found, strict=True):
            run = slice(starts[k], None), k
            if result is not None and (result.additive or (values[run] == 0).any()):
                scale[run], offset[run] = before[run], (result.values - values[run]) / links[run]
            elif result is not None:
                scale[run] = before[run] * result.values / values[run]
        notes += _x13_notes(found)
    if (short := ~enough & (starts < series.length)).any():
        text = (
            f"X-13 needs {x13.LEAST_YEARS} unbroken years, so {short.sum():,} series are not seasonally adjusted"
            f"{' at constant prices' * (name == 'deflated')}: the longest of them has "
            f"{counted(int(series.length - starts[short].min()), 'wave')}. Give earlier figures in [series] history, "
            "or a file of factors."
        )
        notes.append(Note("X13_TOO_SHORT", text, "info"))
    levels[f"{adjusted} scale"], levels[f"{adjusted} offset"] = scale, offset
    # Every adjusted figure depends on every figure of the run, and on its links.
    secret = ((levels["status"] == CONFIDENTIAL) & (rows >= starts)) | (levels["link_hidden"] & (rows > starts))
    series.figures[f"{adjusted} hidden"] = secret.any(axis=0)
    return notes


def _x13_notes(found: list[x13.Adjusted | None]) -> list[Note]:
    notes = []
    if failed := sum(result is None for result in found):
        text = f"X-13 gave no adjustment of {failed:,} of {len(found):,} series, as happens if one does not vary."
        notes.append(Note("X13_FAILED", f"{text} They are given unadjusted.", "info"))
    if fixed := sum(result is not None and not result.searched for result in found):
        text = f"X-13 could not choose a model for {fixed:,} of {len(found):,} series, and used the airline model."
        notes.append(Note("X13_AIRLINE", text, "info"))
    return notes
