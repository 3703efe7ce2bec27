"""Returns that cover several units, and each unit's share of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.data_contracts.settings.responses import RESPONDED
from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.snapshot import Inputs
from ...files.cells import name_lines
from ...files.ids import KEEP_AS_TEXT
from ...files.reader import read_table
from .last_wave import last_accepted
from .values import among


@dataclass(frozen=True, slots=True)
class Links:
    """`units` has a row for each unit of each group, the reporter too: id (the reporter's), for, size and last."""

    units: pd.DataFrame

    @classmethod
    def read(cls, inputs: Inputs) -> Self | None:
        if not (files := inputs.files.get("links")):
            return None
        settings, file, columns = inputs.settings, files[0], ["id", "for"]
        options = FileOptions(rename={settings.responses.id: "id"})
        loaded = read_table(file.path, options, name=file.name, columns=columns, ids=columns)
        pairs = loaded.table.to_pandas()[columns].astype("str").assign(line=loaded.lines)
        pairs = pairs[pairs["id"].ne(pairs["for"])].drop_duplicates(columns)
        size = settings.sample.size
        frame = inputs.table("frame", ["id", *filter(None, [size])]).set_index("id")
        sample = inputs.table("sample", ["id", "size"]).set_index("id")
        _check(pairs, frame.index.union(sample.index), file.name)
        if pairs.empty:
            return None
        own = pairs[["id"]].drop_duplicates()
        units = pd.concat([own.assign(**{"for": own["id"]}), pairs[columns]]).sort_values(columns, ignore_index=True)
        sizes = sample["size"].combine_first(frame[size].astype(float)).reindex(units["for"]) if size else np.nan
        first = [name for name, variable in settings.variables.items() if variable.type == "number"][:1]
        last = last_accepted(inputs.earlier.get("previous"), units["for"], first, settings)
        return cls(units.assign(size=np.asarray(sizes), last=next(iter(last.values()), np.nan)))

    def shares(self, without: pd.Series | None = None) -> pd.DataFrame:
        """id, for, share and basis: the last values if all of a group have one, or else the sizes, or else "equal"."""
        units = self.units if without is None else self.units[~among(self.units["for"], without)]
        complete = {name: (units[name] > 0).groupby(units["id"]).transform("all") for name in ("last", "size")}
        amount = units["last"].where(complete["last"], units["size"].where(complete["size"], 1.0))
        basis = np.select(list(complete.values()), list(complete), "equal")
        return units[["id", "for"]].assign(share=amount / amount.groupby(units["id"]).transform("sum"), basis=basis)

    def own_shares(self, ids: pd.Series) -> np.ndarray:
        """The share of each return that stays with the unit that sent it."""
        own = self.shares().query("id == `for`").set_index("id")["share"]
        return own.reindex(ids, fill_value=1.0).to_numpy()

    def covered(self, history: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
        """A sampled unit that is covered responds when its reporter does. `history` has unit, batch and outcome."""
        last = history.drop_duplicates("unit", keep="last").set_index("unit")
        pairs = self.units[self.units["id"].ne(self.units["for"])]
        reporter, unit = (ids.get_indexer(pairs[column]) for column in ("id", "for"))
        theirs, own = last.reindex(reporter), last.reindex(unit)
        takes = (unit >= 0) & theirs["outcome"].isin(RESPONDED).to_numpy() & own["outcome"].ne("ineligible").to_numpy()
        batch = np.fmax(theirs["batch"].to_numpy(float), own["batch"].to_numpy(float))[takes].astype(int)
        return pd.DataFrame({"unit": unit[takes], "batch": batch, "outcome": theirs["outcome"].array[takes]})

    def used(self, responses: pd.DataFrame) -> pd.DataFrame:
        """The shares of the returns that came. A closed unit has none; one outside the sample takes its own."""
        shares = self.shares(without=responses.loc[responses["outcome"].eq("ineligible"), "id"])
        came = among(shares["id"], responses.loc[responses["outcome"].isin(RESPONDED), "id"])
        return shares[came & (shares["share"] < 1)].reset_index(drop=True)


def link_notes(shares: pd.DataFrame, responses: pd.DataFrame, numbers: list[str]) -> Iterator[Note]:
    if count := shares.loc[shares["basis"].eq("equal"), "id"].nunique():
        text = (
            f"Shared {counted(count, 'return')} equally among units that have neither last values nor sizes; "
            "name a `size` in [sample], or set their values by hand."
        )
        yield Note("SHARED_EQUALLY", text, "warning")
    covered = responses[among(responses["id"], shares.loc[shares["id"].ne(shares["for"]), "for"])]
    if count := int(covered[numbers].fillna(0).ne(0).any(axis=1).sum()):
        text = (
            f"{counted(count, 'unit')} that another reports for sent amounts too, which a share has replaced; "
            "remove them from the file in `reports_for` if they now report for themselves."
        )
        yield Note("COVERED_UNIT_ANSWERED", text, "warning")


def _check(pairs: pd.DataFrame, known: pd.Index, file: str) -> None:
    faults = (
        (
            ~(among(pairs["id"], known) & among(pairs["for"], known)),
            "an id is blank, or is not in the frame",
            f"correct it, or {KEEP_AS_TEXT}",
        ),
        (pairs.duplicated("for", keep=False), "several units report for the same one", "keep one row for it"),
        (
            among(pairs["for"], pairs["id"]),
            "a unit that reports for others is reported for itself",
            "list them all under the unit that sends the return",
        ),
    )
    for wrong, what, fix in faults:
        if len(rows := pairs[wrong]):
            where = f"{file}, {name_lines(rows['line'].to_numpy())}"
            examples = rows["id"].fillna("nobody") + " for " + rows["for"].fillna("nobody")
            raise DataError(where, f"in {counted(len(rows), 'row')}, {what}", fix, examples, rows)
