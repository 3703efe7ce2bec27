"""Each unit's share of a figure's variance, and the degrees of freedom that follow from the shares.

A variance that a few units make up is itself uncertain, however many units answered. Shares are computed for a
figure's own units alone, which keeps them sparse: the others enter through fitted coefficients, in small amounts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from surveywave.figure_key import Key
from surveywave.statistic_table import STATISTICS

from ..arrays.classes import Groups
from ..arrays.linearised import Linearised
from ..arrays.matrices import Entries, Matrix, assemble, dense, quotient
from ..editing.items import Items
from ..weighting.chain import Chain
from ..weighting.variance import Influence
from .formulas import Statistic
from .item_variance import ItemErrors

LEAST_DF = 4
TAME = 4  # times as many for a quantile, whose effects are bounded, or a change, whose large ones have both signs


@dataclass(frozen=True, slots=True)
class Shares:
    """Units or clusters × figures: the root of each one's share of the variance, with the sign of its effect."""

    roots: Matrix
    names: np.ndarray  # of the rows, which they keep from wave to wave

    @classmethod
    def of(
        cls, statistics: Sequence[Statistic], items: Items, chain: Chain, influence: Influence, errors: ItemErrors
    ) -> Self:
        own = assemble((_own_rows(each, items) for each in statistics), (len(chain.unit), len(influence.variance)))
        own = (dense(own) if influence.sampling.is_dense else sparse.csc_array(own)) > 0
        variance, blocks = np.nan_to_num(influence.variance + errors.variance), []
        item_terms = [*errors.seen.values(), *errors.unseen.values()]
        for at in influence.sampling.blocks():
            of_items = [term.columns(at) for term in item_terms if term.filled[at].any()]
            effects = squares = None
            for term, square, owners in _terms(1.0 * own[:, at], chain, influence.columns(at), of_items):
                effect, square = (part if owners is None else owners @ part for part in (term, square))
                effects, squares = (effect, square) if effects is None else (effects + effect, squares + square)
            roots = np.sqrt(_scale_columns(squares, quotient(np.ones(len(at)), variance[at])))
            blocks.append(roots - 2 * roots * (effects < 0))  # type: ignore[operator]
        return cls(blocks[0] if len(blocks) == 1 else sparse.hstack(blocks, format="csc"), chain.design.primary_keys)

    @property
    def concentration(self) -> np.ndarray:
        """The sum of the squared shares: 1 where one unit makes up the variance, and about 3/n for n normal values."""
        return _power_sums(self.roots, 4)


def combined_concentration(waves: Sequence[Shares], columns: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The concentration of Σ aₜ·θₜ, in which a unit's effects in several waves add up or cancel.

    Both arrays are waves × figures: each figure's position in the wave or −1, and aₜ·seₜ.
    """
    codes, names = pd.factorize(np.concatenate([wave.names for wave in waves]))
    places = np.split(codes, np.cumsum([len(wave.names) for wave in waves])[:-1])
    errors = np.nan_to_num(errors) * (columns >= 0)
    errors = quotient(errors, np.abs(errors).max(axis=0))
    total, inside = sparse.csc_array((len(names), columns.shape[1])), np.zeros(columns.shape[1])
    for wave, place, at, error in zip(waves, places, columns, errors, strict=True):
        roots = _scale_columns(sparse.csc_array(wave.roots[:, np.maximum(at, 0)]), error)
        total, inside = total + Groups(place, len(names)).members().tocsc() @ roots, inside + _power_sums(roots, 2)
    # The figure's own units are taken to make up as much of the combination's variance as they do of the waves'.
    inside = quotient(inside, np.square(errors).sum(axis=0))
    return quotient(_power_sums(total, 4), np.square(_power_sums(total, 2))) * np.square(inside)


def degrees_of_freedom(concentration: np.ndarray, most: np.ndarray, tame: np.ndarray) -> np.ndarray:
    """1/concentration, or more for a `tame` figure; at least `LEAST_DF`, and at most what the design has."""
    found = np.floor(quotient(np.where(tame, TAME, 1), concentration, np.inf) + 1e-9)
    return np.minimum(most, np.maximum(found, LEAST_DF))


def are_quantiles(keys: Sequence[Key]) -> np.ndarray:
    return np.array([STATISTICS[key.statistic].interval == "woodruff" for key in keys], dtype=bool)


def _own_rows(statistic: Statistic, items: Items) -> Entries:
    """A category that most of a domain has also owns the domain's other rows, since it is they who vary."""
    block, (rows, columns, _) = statistic.block, statistic.entries
    if items[block.figure.variable].variable.kind == "category":
        counts = np.bincount(columns - block.first, minlength=block.width).reshape(-1, len(block.parts))
        most = 2 * counts > block.sums(np.ones(len(block.rows)))[:, None]
        at, part = sparse.csr_array(most)[block.domain].nonzero()
        rows = np.append(rows, block.rows[at])
        columns = np.append(columns, block.first + block.domain[at] * len(block.parts) + part)
    return rows, columns, np.ones(len(rows))


def _terms(own: Matrix, chain: Chain, influence: Influence, of_items: list[Linearised]) -> Iterator[tuple[Matrix, ...]]:
    """Effects, squares that add up to the variance, and the matrix that sums their rows by primary unit."""
    design, units = chain.design, chain.variance_units
    to_units = Groups(chain.unit, len(design)).members() if len(chain.unit) > len(design) else None
    to_primary = Groups(design.primary).members() if design.clustered else None

    def marked(members: Matrix, cells: Matrix) -> Matrix:
        return cells if members is None else 1.0 * (members @ cells > 0)

    def scaled(values: Linearised, factors: np.ndarray, cells: Matrix) -> tuple[Matrix, Matrix]:
        term = _scale_columns(values.times(np.sqrt(factors)).within(cells), np.nan_to_num(influence.scale))
        return term, term * term

    own_units = marked(to_units, own)
    owners = None if units.members is None else marked(to_primary, units.members.T)
    yield *scaled(influence.sampling, units.fpc, marked(units.members, own_units)), owners
    for phase, passed, b in influence.responses:
        if (factors := (1 - design.fpc) * passed * (1 - phase.chance) * phase.responded).any():
            yield *scaled(b, factors, own_units), to_primary
    of_rows = None if to_units is None and to_primary is None else Groups(design.primary[chain.unit]).members()
    if terms := [term.within(own) for term in of_items]:
        yield _added(terms), _added([term * term for term in terms]), of_rows


def _added(terms: Sequence[Matrix]) -> Matrix:
    """In pairs, since adding each variable's term to the sum of all the others would cost their number squared."""
    return terms[0] if len(terms) == 1 else _added(terms[: len(terms) // 2]) + _added(terms[len(terms) // 2 :])


def _scale_columns(matrix: Matrix, factors: np.ndarray) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    matrix = sparse.csc_array(matrix)
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csc_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _power_sums(matrix: Matrix, power: int) -> np.ndarray:
    """Of each column, for an even power."""
    if isinstance(matrix, np.ndarray):
        return (np.square(matrix) ** (power // 2)).sum(axis=0)
    matrix = sparse.csc_array(matrix)
    powers = np.square(matrix.data) ** (power // 2)
    return sparse.csc_array((powers, matrix.indices, matrix.indptr), shape=matrix.shape).sum(axis=0)
