"""The wave's pattern of hidden figures, given what earlier runs and releases did."""

from collections.abc import Container, Sequence

import numpy as np
import pandas as pd

from surveywave.estimation.figures.suppression import Suppression, suppress_figures
from surveywave.estimation.figures.transition_tables import are_transitions, level_of, with_transition_tables
from surveywave.figure_key import KEY, Key

from ...engine.snapshot import Inputs, Snapshot
from ..estimates.contributors import contributors_of
from ..estimates.inputs import EstimatedWave
from ..estimates.settings import rules_of
from .shown import CONFIDENTIAL, keys_of, withheld

# What hiding a figure loses, against an ordinary one.
HIDDEN_LAST_WAVE, BLANK_ANYWAY = 0.2, 0.1
SIDES = ["top", "bottom"]


def find_pattern(inputs: Inputs, wave: EstimatedWave, released: Container[Key]) -> Suppression:
    """`released` has the figures that an outsider has from the wave's releases."""
    settings, figures, estimates = inputs.settings, wave.table, wave.estimates
    before = withheld(inputs.earlier["previous"]) if "previous" in inputs.earlier else {}
    worth = np.array([HIDDEN_LAST_WAVE if before.get(key) == CONFIDENTIAL else 1 for key in estimates.keys])
    blank = (figures["grade"].eq("F") | figures["estimate"].isna()).to_numpy()
    confidential, worth = figures["confidential"].to_numpy(bool), np.where(blank, BLANK_ANYWAY, 1) * worth
    known, last = np.array([key in released for key in estimates.keys]), _last_pattern(inputs, figures, estimates.keys)
    sums = ~are_transitions(estimates)
    found = suppress_figures(
        [statistic.block for statistic in estimates.statistics if statistic.carried is None],
        estimates.items,
        confidential[sums],
        rules=rules_of(settings),
        contributors=contributors_of(inputs, estimates.chain),
        protection=settings.disclosure.protection,
        sums=settings.editing.sums(),
        worth=worth[sums],
        known=known[sums],
        last=None if last is None else last[:, sums],
        progress=inputs.progress,
    )
    if sums.all():
        return found
    return with_transition_tables(
        found,
        estimates,
        confidential,
        protection=settings.disclosure.protection,
        worth=worth,
        known=known,
        hidden_before={level_of(key) for key, status in before.items() if status == CONFIDENTIAL},
    )


def may_reveal_last_wave(inputs: Inputs) -> bool:
    """Transitions add up to last wave's counts, so they may need hiding although none is confidential itself."""
    if not inputs.has("origin_spec") or "previous" not in inputs.earlier:
        return False
    return CONFIDENTIAL in withheld(inputs.earlier["previous"]).values()


def shown_in(releases: Sequence[Snapshot]) -> set[Key]:
    """A release from before there was suppression showed all but its confidential figures, in its report."""
    found: set[Key] = set()
    for release in releases:
        if release.has("published"):
            table = release.table("published", [*KEY, "status"])
            found.update(keys_of(table[table["status"].ne(CONFIDENTIAL)]))
        else:
            table = release.table("estimates", [*KEY, "confidential"])
            found.update(keys_of(table[~table["confidential"]]))
    return found


def hidden_totals(inputs: Inputs, figures: pd.DataFrame, found: Suppression) -> pd.DataFrame:
    """What the next run needs to try this pattern again."""
    table = figures[[*KEY, "confidential"]].assign(**dict(zip(SIDES, found.totals, strict=True)))
    return table[found.hidden].assign(protection=inputs.settings.disclosure.protection)


def _last_pattern(inputs: Inputs, figures: pd.DataFrame, keys: Sequence[Key]) -> np.ndarray | None:
    """Only if it protected the same figures as far: one from early in fieldwork would pass, and hide far too much."""
    if inputs.kept is None or not inputs.kept.has("hidden_totals"):
        return None
    last = inputs.kept.table("hidden_totals")
    same = set(keys_of(last[last["confidential"]])) == set(keys_of(figures[figures["confidential"]]))
    if not same or last["protection"].ne(inputs.settings.disclosure.protection).any():
        return None
    hidden = [set(keys_of(last[last[side]])) for side in SIDES]
    return np.array([[key in side for key in keys] for side in hidden])
