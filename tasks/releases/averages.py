"""Figures averaged over successive waves, such as a quarter's three months. They are computed on demand."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from surveywave.errors import SettingsError
from surveywave.estimation.figures.assessment import flag_words, grades
from surveywave.estimation.series.changes import average

from ..engine.snapshot import Snapshot
from ..stages.estimates.changes import comparability, inherited_flags
from ..stages.estimates.inputs import EstimatedWave
from ..stages.weights.chain import pair_chains


def averages(snapshots: Sequence[Snapshot]) -> pd.DataFrame:
    """The mean of the waves' figures, for the figures of the last wave; shaped like `estimates`.

    An average of ratios or quantiles is the mean of the waves' own, not the figure of the pooled answers.
    """
    snapshots = sorted(snapshots, key=lambda snapshot: snapshot.period)
    span = f"{snapshots[0].wave}..{snapshots[-1].wave}"
    absent = [snapshot.wave for snapshot in snapshots if not snapshot.done("estimates")]
    absent += [str(one.period + 1) for one, two in pairwise(snapshots) if one.period + 1 != two.period]
    if absent:
        what = f"there are no estimates of {', '.join(sorted(absent))}"
        raise SettingsError(f"the average of {span}", what, "run every wave in the span, or choose another")
    waves = [EstimatedWave.rebuild(snapshot) for snapshot in snapshots]
    chains = [wave.estimates.chain for wave in waves]
    pairings = {
        (i, j): pair_chains(snapshots[i], snapshots[j], chains[i], chains[j])
        for i, j in combinations(range(len(waves)), 2)
    }
    found = average([wave.estimates for wave in waves], pairings)
    table, breaks = found.to_frame(), comparability(waves, found.keys)
    table.loc[breaks["definition_changed"], ["estimate", "se", "cv", "lower", "upper", "df"]] = np.nan
    inherited, exists = inherited_flags(waves, found.columns, found.keys), table["estimate"].notna().to_numpy()
    flags = {"no_estimate": ~exists, "no_standard_error": exists & np.isnan(found.se), **breaks, **inherited}
    uniform = inherited["no_variation"] & (found.se == 0)
    return table.drop(columns="df").assign(
        flag=flag_words(flags),
        df=table["df"],
        grade=grades(table, uniform, snapshots[-1].settings.disclosure.cv_bands, inherited["interval_unreliable"]),
        confidential=inherited["small"] | inherited["dominated"],
        waves=span,
    )
