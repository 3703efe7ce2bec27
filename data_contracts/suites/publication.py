"""The contract of the publication stage. A pattern that fails its audit breaks it, and so is never written."""

from typing import TypedDict

from surveywave.figure_key import KEY

from ..settings.survey import Settings
from .rule import Rule, Tables, between


class PublicationFacts(TypedDict, total=False):
    primary: int  # the figures that are confidential in themselves
    secondary: int  # those that are hidden to protect them
    exposed: int  # the primary ones that no pattern can protect
    summary: str


def rules(settings: Settings, tables: Tables, facts: PublicationFacts) -> list[Rule]:
    import pyarrow as pa

    published, hidden = tables["published"].to_pandas(), tables["suppression"].to_pandas()
    marked = published[published["status"].eq("confidential")]
    numbers = published.loc[published["status"].notna(), ["estimate", "se", "lower", "upper"]]
    passed = int(hidden["audit"].isin(["safe", "exposed"]).sum())
    faults = {
        "unsafe": abs(facts["primary"] - passed),
        "unmarked": len(marked) + len(hidden) - 2 * len(marked[list(KEY)].merge(hidden[list(KEY)])),
        "shown": int(numbers.notna().any(axis=1).sum()),
    }
    data = pa.Table.from_pylist([faults])
    return [
        between("suppression", "unsafe", "the audit passes every confidential figure", 0, 0, data=data),
        between("published", "unmarked", "the hidden figures are those that were audited", 0, 0, data=data),
        between("published", "shown", "a figure with a status has no number", 0, 0, data=data),
    ]
