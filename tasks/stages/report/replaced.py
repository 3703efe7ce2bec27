"""What took the place of each replaced row of the returns."""

import numpy as np
import pyarrow.compute as pc

from surveywave.data_contracts.settings.responses import RESPONDED

from .wave import ReportedWave

ABOUT_THE_ROW = ("source", "line", "batch", "received", "state")
CORRECTED = "An answer was corrected"


def replaced_by_kind(wave: ReportedWave) -> dict[str, int]:
    """Each replaced row against the next row for the same unit, member and item. Kinds with no row are left out."""
    returns, settings = wave.inputs.arrow("returns"), wave.settings.responses
    touched = returns["id"].filter(pc.equal(returns["state"], "replaced")).combine_chunks()
    rows = returns.filter(pc.is_in(returns["id"], touched)).to_pandas()
    key = [*settings.key_columns, *["item"] * bool(settings.long)]
    said = [name for name in rows if name not in (*key, *ABOUT_THE_ROW)]
    later = rows.groupby(key, dropna=False)[said].shift(-1)
    same = (rows[said].eq(later) | (rows[said].isna() & later.isna())).all(axis=1)
    answered, answers = rows["outcome"].isin(RESPONDED), later["outcome"].isin(RESPONDED)
    kinds = {
        "A row for the whole unit replaced its members' rows, or the reverse": later["outcome"].isna(),
        "The same row came again": same,
        CORRECTED: answered & answers,
        "An answer gave way to nonresponse or ineligibility": answered,
        "An answer took the place of nonresponse or ineligibility": answers,
        "Nonresponse or ineligibility was recorded anew": ~answered,
    }
    kind = np.select(list(kinds.values()), range(len(kinds)))[rows["state"].eq("replaced")]
    counts = dict(zip(kinds, np.bincount(kind, minlength=len(kinds)).tolist(), strict=True))
    return {name: counts[name] for name in sorted(counts, key=lambda name: -counts[name]) if counts[name]}
