"""Winsorisation, with a cut-off that is given, given for each class, or chosen from the sample."""

from collections.abc import Mapping

import numpy as np

from ..arrays.classes import Classes
from ..arrays.matrices import quotient


def winsorise(values: np.ndarray, weights: np.ndarray, cutoff: np.ndarray | float) -> np.ndarray:
    """One-sided winsorisation: a value y above the cut-off K becomes K + (y − K)/max(w, 1).

    Kokic and Bell (1994). The unit stands for itself with its own value and for the other w − 1 with K.
    """
    above = (values > cutoff) & (weights > 1)
    cutoff = np.where(above, cutoff, 0)
    return np.where(above, cutoff + (values - cutoff) / np.maximum(weights, 1), values)


def class_cutoffs(table: Mapping[str, float], classes: Classes) -> tuple[np.ndarray, list[str]]:
    """Each row's cut-off, which is infinite in a class that has none; and the table's keys that name no class."""
    given = {label.strip().casefold(): cutoff for label, cutoff in table.items()}
    labels = [label.strip().casefold() for label in classes.labels]
    unknown = [label for label in table if label.strip().casefold() not in labels]
    return np.array([given.get(label, np.inf) for label in labels], dtype=float)[classes.codes], unknown


def automatic_cutoffs(
    y: np.ndarray, weights: np.ndarray, *, sound: np.ndarray, x: np.ndarray | None, classes: np.ndarray
) -> np.ndarray:
    """The cut-offs that minimise the total's largest conditional bias (Beaumont, Haziza and Ruiz-Gazen, 2013).

    A unit's conditional bias is B = (w − 1)·(y − ŷ), where ŷ is its class's mean, or ratio to x, among the `sound`
    values of weighted units. The largest |B| is least once the total is lowered by (min B + max B)/2. That amount is
    taken off the B that exceed one limit c, which gives each row the cut-off ŷ + c/(w − 1). `y` is NaN for a row that
    is not to be winsorised.
    """
    weighted = ~np.isnan(y) & (weights > 1)
    w, known = (weights - 1) * (weighted & sound), np.nan_to_num(y)
    predicted = _class_ratio(known, np.ones(len(y)), w, classes)
    if x is not None:
        sized = ~np.isnan(x)
        by_ratio = _class_ratio(known, np.nan_to_num(x), w * sized, classes)
        if np.square(w * sized * (known - by_ratio)).sum() <= np.square(w * sized * (known - predicted)).sum():
            predicted = np.where(sized, by_ratio, predicted)
    biases = np.sort(((weights - 1) * (y - predicted))[weighted])[::-1]
    if len(biases) < 3 or (lowered := (biases[0] + min(biases[-1], 0)) / 2) <= 0:
        return np.full(len(y), np.inf)
    # With the k largest above it, the limit is (their sum − lowered)/k; the right k gives the greatest.
    limit = ((np.cumsum(biases) - lowered) / np.arange(1, len(biases) + 1)).max()
    return predicted + quotient(np.full(len(y), limit), np.maximum(weights - 1, 0), np.inf)


def _class_ratio(y: np.ndarray, x: np.ndarray, w: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """x·Σw·y/Σw·x. A class with under three values would fit its own outlier, and takes the ratio of all."""
    top, bottom, count = (np.bincount(classes, values) for values in (w * y, w * x, w > 0))
    overall = top.sum() / bottom.sum() if bottom.sum() else 0.0
    return x * np.where((count > 2) & (bottom != 0), quotient(top, bottom), overall)[classes]
