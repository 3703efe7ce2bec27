"""Secondary suppression of a table that was made elsewhere."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from surveywave.errors import DataError, SettingsError, SurveyError
from surveywave.wording import counted

from ..arrays.arguments import mask
from .pattern import costs_of, lone_contributors, protect, room_needed
from .table import CellTable, Progress

ROUNDED = 1e-6  # of a total, by which its cells may miss it


def suppress(
    table: pd.DataFrame,
    by: Sequence[str],
    value: str,
    *,
    confidential: str = "confidential",
    contributors: str | None = None,
    total: str = "Total",
    protection: float = 0.1,
    signed: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Choose the further cells to hide, so that no confidential one can be worked out from the totals, and prove it.

    Parameters
    ----------
    table : DataFrame
        A row for each cell that would be published, totals included. The finest cells must be there; one that is
        left out is taken to be known as empty.
    by : sequence of str
        The columns that name a cell. Each level of a hierarchy is a column of its own.
    value : str
        The column of the cells' values, which add up to their totals.
    confidential : str
        The column that is true for the cells to protect.
    contributors : str, optional
        The column of the cells' numbers of contributors. With it, a cell's only contributor cannot work out another
        confidential cell exactly.
    total : str
        What a column of `by` holds in a row that adds over it. A missing value means the same.
    protection : float
        No outsider can place a confidential cell within this share of its value, on either side.
    signed : bool
        Says that cells can be negative, so that an outsider has no bound at 0.
    progress : callable, optional
        Is told how many steps are done, and of how many.

    Returns
    -------
    DataFrame
        The table with three more columns, none of which may be published. `reason` is "primary" or "secondary" for
        the cells to hide, and `least` and `greatest` are what an outsider can deduce of each cell.

    Examples
    --------
    >>> import pandas as pd
    >>> from surveywave import estimation as sw
    >>> table = pd.DataFrame({"region": ["Isle", "North", "South", "Total"], "sales": [20, 300, 90, 410]})
    >>> table["confidential"] = [True, False, False, False]
    >>> sw.suppress(table, ["region"], "sales").dropna()[["region", "reason", "least", "greatest"]].round()
      region     reason  least  greatest
    0   Isle    primary    0.0     110.0
    2  South  secondary    0.0     110.0
    """
    by = [by] if isinstance(by, str) else list(by)
    _check(table, by, [value, confidential, *([contributors] if contributors else [])], protection)
    values = _numbers(table, value)
    primary = mask(table[confidential], f"the column {confidential}", len(table))
    sums, finest = _sums(table[by], total)
    atoms = values[finest]
    if off := int(np.count_nonzero(np.abs(sums @ atoms - values) > ROUNDED * (sums @ np.abs(atoms)))):
        what = f"{counted(off, 'total is', 'totals are')} not the sum of the finest cells"
        raise DataError(f"the column {value}", what, f"give unrounded values, and every cell with no {total!r} in it")
    if not signed and (atoms < 0).any():
        raise DataError(f"the column {value}", "it has negative values", "pass signed=True")
    if empty := int(np.count_nonzero(primary & (np.diff(sums.indptr) == 0))):
        what = f"{counted(empty, 'confidential total has', 'confidential totals have')} no finest cell"
        raise DataError("the table", what, "add those cells, with the value 0")

    counts = _numbers(table, contributors)[finest] if contributors else np.zeros(len(atoms))
    # A cell that is there although nobody contributes to it does not keep another's contributor from being alone.
    lone = lone_contributors(sums[:, counts != 0], np.where(counts == 1, np.arange(len(atoms)), -1)[counts != 0])
    above = np.where(primary, room_needed(values, atoms, protection), 0)
    cells = CellTable(
        sums=sums,
        ties=sparse.csr_array((0, len(atoms))),
        atoms=atoms,
        signed=np.full(len(atoms), signed),
        below=above if signed else np.minimum(above, values),
        above=above,
        lone=lone,
    )
    found = protect(cells, costs_of(values), progress=progress)
    if unsafe := int(np.count_nonzero(found.unsafe)):
        what = f"no pattern was found that protects {counted(unsafe, 'confidential cell')}"
        raise SurveyError("the table", what, "merge its smallest categories")
    reason = np.where(primary, "primary", np.where(found.hidden, "secondary", None))  # type: ignore[call-overload]
    return table.assign(reason=pd.array(reason, dtype="str"), least=found.least, greatest=found.greatest)


def _check(table: pd.DataFrame, by: list[str], others: list[str], protection: float) -> None:
    if not 0 < protection < 1:
        raise SettingsError("protection", f"{protection!r} is no share between 0 and 1", "give one such as 0.1")
    if not by:
        raise SettingsError("by", "it names no column", "list the columns that name a cell")
    for name in (*by, *others):
        if name not in table:
            raise SettingsError("the table", f"it has no column {name}", "add it, or correct its name")
    if taken := [name for name in ("reason", "least", "greatest") if name in (*by, *others)]:
        raise SettingsError("the table", f"the result would overwrite its column {taken[0]}", "rename that column")


def _numbers(table: pd.DataFrame, name: str) -> np.ndarray:
    numbers = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
    if bad := int(np.count_nonzero(~np.isfinite(numbers))):
        raise DataError(f"the column {name}", f"{counted(bad, 'cell has', 'cells have')} no number", "give each one")
    return numbers


def _sums(names: pd.DataFrame, total: str) -> tuple[sparse.csr_array, np.ndarray]:
    """Cells x finest cells, and where the finest stand among the cells."""
    codes = np.column_stack([pd.factorize(names[name].mask(names[name].eq(total)))[0] for name in names])
    if repeated := len(codes) - len(np.unique(codes, axis=0)):
        what = f"{counted(repeated, 'row repeats', 'rows repeat')} a cell"
        raise DataError("the table", what, "give each cell one row, and list in `by` all the columns that name it")
    finest = np.flatnonzero((codes >= 0).all(axis=1))
    if len(finest) == len(codes):
        what = f"no row has {total!r} or a missing value in a column of `by`, so it has no totals"
        raise DataError("the table", what, "add the totals that will be published, or name their label in `total`")
    levels, level = np.unique(codes >= 0, axis=0, return_inverse=True)
    rows, columns = [], []
    for number, given in enumerate(levels):
        cells = np.flatnonzero(level == number)
        labels = np.unique(np.vstack([codes[cells], np.where(given, codes[finest], -1)]), axis=0, return_inverse=True)[
            1
        ]
        place = pd.Index(labels[: len(cells)]).get_indexer(labels[len(cells) :])
        rows.append(cells[place[place >= 0]])
        columns.append(np.flatnonzero(place >= 0))
    at = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.ones(len(at[0])), at), shape=(len(codes), len(finest))), finest
