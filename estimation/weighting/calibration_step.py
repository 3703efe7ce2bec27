"""Calibration as the chain's last step, beside fixed take-alls and with one weight for a unit's members."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from surveywave.errors import SettingsError

from ..arrays.classes import Groups
from ..arrays.linearised import Linearised
from ..arrays.matrices import Matrix, scale_rows
from .calibration import Calibration, Method, Refit, calibrate, calibrate_trimmed


@dataclass(frozen=True, kw_only=True)
class Margins:
    """Totals for the weights to reproduce, for `build_chain`. Take-alls count in both `z` and `totals`.

    Parameters
    ----------
    z : array or sparse array
        A row for each row of the chain, and a column for each total.
    totals : array_like
        The population's total of each column.
    method : {"linear", "ratio", "raking", "logit"}
        As in `calibrate`.
    bounds : (float, float), optional
        The least and the greatest factor by which calibration may change a weight.
    labels : sequence of (str, str or None), optional
        Each column's margin and category, for the messages.
    same_weight : bool
        Gives all members of a unit one weight, by calibrating the unit's mean z (Lemaître and Dufour, 1987).
    of_units : bool
        Says that every total counts units, so that each unit's sum of z is calibrated, whatever its size.
    trim : (float, float), optional
        In place of `bounds`, the least and the greatest final weight, as multiples of the mean weight. The margins
        must fix that mean, as any margin of categories does. Take-alls are left out of it.

    Examples
    --------
    >>> import numpy as np
    >>> from surveywave import estimation as sw
    >>> margins = sw.Margins(z=np.array([[1, 0], [1, 0], [0, 1], [0, 1]]), totals=[30, 16])
    >>> sw.build_chain(sw.Design.of([0.1] * 4), margins=margins).weights.round(1).tolist()
    [15.0, 15.0, 8.0, 8.0]
    """

    z: Matrix
    totals: Any
    method: Method = "linear"
    bounds: tuple[float, float] | None = None
    labels: Sequence[tuple[str, str | None]] | None = None
    same_weight: bool = False
    of_units: bool = False
    trim: tuple[float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class CalibrationStep:
    margins: Margins
    solution: Calibration
    units: Groups | None  # the rows' units, where it is units that are calibrated
    lone: np.ndarray  # the sampled units that alone carry a total, and so have no residual
    free: np.ndarray  # what a weight is multiplied by to start from: 0 for fixed take-alls, else the rows it covers

    @cached_property
    def factors(self) -> np.ndarray:
        """g, for each row."""
        return self.solution.g if self.units is None else self.solution.g[self.units.codes]

    @cached_property
    def _regression(self) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
        z, h, inverse = self.solution.regression()
        return z, scale_rows(h, self.solution.start), inverse

    def pull_back(self, y: Linearised) -> Linearised:
        """g·(y − z′B) for each row, or its sum for each unit where units are calibrated."""
        if self.units is not None:
            y = y.summed(self.units.members()).times(1 / np.maximum(self.free, 1))
        if y.is_dense:
            residuals = Linearised(self.solution.residuals(y.values))
        else:
            z, weighted, inverse = self._regression
            residuals = y.plus(z, -inverse @ y.cross(weighted))
        return residuals.times(self.solution.g * self.free)

    def refit(self, unit_weights: np.ndarray, unit: np.ndarray | None) -> Refit:
        """The rows' factors for a block of the units' replicate weights; `unit` is None where rows are units."""
        starts = unit_weights if self.units is not None or unit is None else unit_weights[unit]
        refit = self.solution.refit(starts * self.free[:, None])
        return refit if self.units is None else Refit(refit.g[self.units.codes], refit.relaxed)


def calibrate_rows(unit_weights: np.ndarray, fixed: np.ndarray, unit: np.ndarray, margins: Margins) -> CalibrationStep:
    """Fixed take-alls keep their weight, and the totals are reduced by theirs."""
    z = sparse.csr_array(margins.z) if sparse.issparse(margins.z) else np.asarray(margins.z, dtype=float)
    totals = np.asarray(margins.totals, dtype=float)
    rest = totals - (unit_weights * fixed)[unit] @ z if fixed.any() else totals
    rest = np.where(np.abs(rest) <= 1e-9 * np.abs(totals), 0, rest)
    units, start, free = None, unit_weights[unit], 1.0 * ~fixed[unit]
    if (margins.same_weight or margins.of_units) and len(unit) > len(unit_weights):
        units = Groups(unit, len(unit_weights))
        sizes = np.ones(len(unit_weights)) if margins.of_units else units.sums(np.ones(len(unit)))
        z, start, free = scale_rows(units.members() @ z, 1 / sizes), unit_weights, sizes * ~fixed
    if margins.trim is None:
        solution = calibrate(start * free, z, rest, method=margins.method, bounds=margins.bounds, labels=margins.labels)
    else:
        if margins.bounds is not None:
            raise SettingsError("the margins", "both `trim` and `bounds` are given", "keep one")
        solution = calibrate_trimmed(start, free, z, rest, margins.trim, method=margins.method, labels=margins.labels)
    filled, weighted = 1.0 * (z != 0), start * free != 0
    lone = weighted & (filled @ (weighted @ filled == 1) > 0)
    lone = lone if units is not None else np.bincount(unit, lone, len(unit_weights)) > 0
    return CalibrationStep(margins=margins, solution=solution, units=units, lone=lone, free=free)
