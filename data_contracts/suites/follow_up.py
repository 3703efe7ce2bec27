"""The contract of the follow-up."""

from ..settings.responses import ANSWERED
from ..settings.survey import Settings
from .rule import Facts, Rule, Tables, between, has_rows, one_of, present, unique


def rules(settings: Settings, tables: Tables, facts: Facts) -> list[Rule]:
    if not facts["drawn"]:
        return []
    cases, phases = tables["follow_up"].to_pandas(), tables["phases"].to_pandas()
    missing = ~phases["first_outcome"].isin(ANSWERED)
    units = phases[["id"]].assign(
        listed=phases["selected"] == phases["id"].isin(cases["id"]),
        was_missing=missing | ~phases["selected"],
        kept_out=~missing | phases["selected"] | (phases["outcome"] == phases["first_outcome"]),
    )
    expanded = (1 / cases["probability"]).groupby(cases["cell"]).sum()
    sizes = {cell["cell"]: cell["nonrespondents"] for cell in facts["cells"]}
    cells = (expanded.reindex(list(sizes), fill_value=0) / list(sizes.values())).rename("share").reset_index()
    return [
        has_rows("follow_up"),
        unique("follow_up", "id"),
        present("follow_up", "cell"),
        present("follow_up", "probability"),
        between("follow_up", "probability", "every probability lies in (0, 1]", 0, 1, above=True),
        between(
            "follow_up",
            "share",
            "each cell's cases stand for all its nonrespondents",
            1 - 1e-9,
            1 + 1e-9,
            data=cells,
            label="cell",
        ),
        present("phases", "outcome"),
        one_of("phases", "listed", [True], "the selected units are those on the list", data=units),
        one_of("phases", "was_missing", [True], "only nonrespondents are followed up", data=units),
        one_of("phases", "kept_out", [True], "no late return counts unless its unit was selected", data=units),
    ]
