"""Midzuno's and the modified Brewer scheme, with exact probabilities and variance (Dihidar 2014, section 4.1).

Only the first one or two draws use the sizes, and the rest are simple random, so neither scheme is πps.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from surveywave.errors import SettingsError
from surveywave.notes import Note
from surveywave.wording import shortened

from .inclusion import check_sample_sizes, least_sizes
from .order_sampling import smallest

LANDMARKS = 100


@dataclass(frozen=True, slots=True, kw_only=True)
class QuadraticForm:
    """Q(u) = Σ diagonal·u² − Σ signs·(basisᵀu)², the variance estimator of Σu for a weighted variable u = y/π."""

    diagonal: np.ndarray  # shape (n,)
    basis: sparse.csr_array  # shape (n, rank); each column lies in one stratum
    signs: np.ndarray  # shape (rank,)

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """Q of a vector, or of each column of a matrix."""
        return self.diagonal @ u**2 - self.signs @ (self.basis.T @ u) ** 2


@dataclass(frozen=True, slots=True, kw_only=True)
class SizeFirstDesign:
    """A stratified Midzuno or Brewer design, prepared once for any number of draws."""

    probability: np.ndarray  # shape (N,)
    stratum: np.ndarray  # shape (N,), numbered from 0
    share: np.ndarray  # shape (N,): p, the share of the size that the stratum has beside its take-alls; 0 for those
    units: np.ndarray  # shape (strata,), without take-alls
    drawn: np.ndarray  # shape (strata,): n without take-alls
    brewer: np.ndarray  # shape (strata,): whether Brewer's scheme is used there
    omega: float
    notes: tuple[Note, ...] = ()

    @classmethod
    def prepare(
        cls,
        size: np.ndarray,
        n: np.ndarray,
        stratum: np.ndarray,
        names: list[str],
        *,
        scheme: str,
        take_all: np.ndarray | None = None,
        omega: float = 0.5,
        ids: np.ndarray | None = None,
    ) -> Self:
        """The design for positive sizes. Brewer's scheme draws n units with probability `omega`, else n + 1."""
        everyone = np.bincount(stratum, minlength=len(n))
        check_sample_sizes(n, everyone, least_sizes(stratum, take_all, None), names)
        marked = (n == everyone)[stratum] | (False if take_all is None else take_all)
        certain = marked.copy()
        while True:
            open_size = np.where(certain, 0.0, size)
            share = open_size / np.where(certain, 1.0, np.bincount(stratum, open_size)[stratum])
            units = np.bincount(stratum[~certain], minlength=len(n))
            drawn = n - (everyone - units)
            brewer = (units > 3) & (scheme == "brewer")
            dominant = brewer[stratum] & (share >= 0.5) & (drawn >= 2)[stratum]
            if not dominant.any():
                break
            certain |= dominant
        moved = certain & ~marked
        if (short := (units > 0) & (drawn < 2)).any():
            culprits = np.flatnonzero(moved & short[stratum])
            why = ", once the units with half the stratum's size or more are taken" if culprits.size else ""
            raise SettingsError(
                f"[sample] stratum {shortened([names[h] for h in np.flatnonzero(short)])}",
                f"{scheme.title()}'s scheme needs two draws beside the take-alls, and there are fewer{why}",
                'raise n, merge strata, or use design = "pareto"',
                examples=culprits if ids is None else ids[culprits],
            )
        big_n, small_n = np.maximum(units, 3)[stratum], drawn[stratum]
        later = (small_n - 1 - omega) / (big_n - 2)
        probability = np.where(
            brewer[stratum], later + 2 * (1 - later) * share, ((big_n - small_n) * share + small_n - 1) / (big_n - 1)
        )
        return cls(
            probability=np.where(certain, 1.0, probability),
            stratum=stratum,
            share=share,
            units=units,
            drawn=drawn,
            brewer=brewer,
            omega=omega,
            notes=_fallbacks(names, stratum[moved], (units == 3) & (scheme == "brewer")),
        )

    @property
    def expected_n(self) -> np.ndarray:
        """Each stratum's mean sample size, take-alls included."""
        certain = np.bincount(self.stratum, minlength=len(self.units)) - self.units
        return certain + self.drawn + self.brewer * (1 - self.omega)

    def draw(self, numbers: np.ndarray) -> np.ndarray:
        """Positions of a sample, ascending, from independent uniform numbers in [0, 1) of shape (4, N)."""
        open_ = np.flatnonzero(self.share > 0)
        p, stratum, numbers = self.share[open_], self.stratum[open_], numbers[:, open_]
        brewer = self.brewer[stratum]
        # The least of exponential waiting times with rates r falls on a unit with probability proportional to r.
        rate = np.where(brewer, p * (1 - p) * self._tau(open_), p)
        first = smallest(-np.log1p(-numbers[0]) / rate, stratum, (self.units > 0).astype(int))
        waiting = -np.log1p(-numbers[1]) / p
        waiting[first] = np.inf
        second = smallest(waiting, stratum, self.brewer.astype(int))
        n = self.drawn.copy()
        n[stratum[first]] += brewer[first] & (numbers[3, first] >= self.omega)
        rank = numbers[2].copy()
        rank[first] = rank[second] = -1
        return np.union1d(open_[smallest(rank, stratum, n)], np.flatnonzero(self.share == 0))

    def joint(self, rows: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
        """The joint probabilities π_ij of the units at these positions, as a dense block."""
        columns = rows if columns is None else columns
        i, j = rows[:, None], columns[None, :]
        together = (self.stratum[i] == self.stratum[j]) & (self.share[i] > 0) & (self.share[j] > 0)
        joint = np.where(together, self._within(i, j, self._constants()), self.probability[i] * self.probability[j])
        return np.where(i == j, self.probability[i], joint)

    def quadratic_form(self, sample: np.ndarray) -> QuadraticForm:
        """The unbiased variance estimator Σ_{i<j} (π_iπ_j/π_ij − 1)(u_i − u_j)² + Σ α_i u_i² (Dihidar, eq. 38).

        The pairs' coefficients are smooth in the two sizes, so a few eigenvectors hold them to rounding error
        and a large stratum needs no n × n matrix.
        """
        stratum, p, pi = self.stratum[sample], self.share[sample], self.probability[sample]
        alpha = self.omega * (1 - self.omega) * (1 - 2 * p) / (np.maximum(self.units[stratum] - 2, 1) * pi)
        diagonal = np.where(self.brewer[stratum] & (p > 0), alpha, 0.0)
        order = np.flatnonzero(p > 0)
        order = order[np.lexsort((p[order], stratum[order]))]
        if not order.size:
            return QuadraticForm(diagonal=diagonal, basis=sparse.csr_array((len(sample), 0)), signs=np.empty(0))
        constants, blocks, signs = self._constants(), [], []
        for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
            landmarks = _landmarks(p[rows])
            i, j = sample[rows][:, None], sample[rows[landmarks]][None, :]
            kernel = self.probability[i] * self.probability[j] / self._within(i, j, constants) - 1
            values, vectors = np.linalg.eigh(kernel[landmarks])
            keep = np.abs(values) > 1e-15 * len(landmarks) * (1 + np.abs(values).max())
            block = kernel @ (vectors[:, keep] / np.sqrt(np.abs(values[keep])))
            diagonal[rows] += block @ (np.sign(values[keep]) * block.sum(axis=0))
            blocks.append(block)
            signs.append(np.sign(values[keep]))
        stacked = sparse.block_diag([sparse.coo_array(block) for block in blocks], format="coo")
        basis = sparse.csr_array((stacked.data, (order[stacked.row], stacked.col)), (len(sample), stacked.shape[1]))
        return QuadraticForm(diagonal=diagonal, basis=basis, signs=np.concatenate(signs))

    def variance(self, y: np.ndarray) -> float:
        """The exact variance of Σ y/π under full response, from y on the whole population."""
        q = np.where(self.share > 0, y / self.probability, 0.0)
        pq, tau = self.share * q, self._tau(np.arange(len(y)))

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(self.stratum, values, len(self.units))

        c0, c1, c2 = self._constants()
        pairs = (
            c0 * (total(q) ** 2 - total(q**2))
            + 2 * c1 * (total(pq) * total(q) - total(pq * q))
            + 2 * c2 * (total(pq * tau) * total(pq) - total(pq**2 * tau))
        )
        return float((total(q * y) + pairs - total(q * self.probability) ** 2).sum())

    def _tau(self, units: np.ndarray) -> np.ndarray:
        return 1 / (1 - 2 * np.where(self.brewer[self.stratum[units]], self.share[units], 0.0))

    def _constants(self) -> np.ndarray:
        """c₀, c₁ and c₂ of each stratum in π_ij = c₀ + c₁(p_i + p_j) + c₂·p_i·p_j·(τ_i + τ_j)."""
        units, n = np.maximum(self.units, 3).astype(float), self.drawn
        k = np.bincount(self.stratum, self.share * self._tau(np.arange(len(self.share))), len(n))
        one = (n - 1 - self.omega) / (units - 2)
        two = (n - 2) * (n - 1 - 2 * self.omega) / ((units - 2) * np.maximum(units - 3, 1))
        midzuno = np.array([n - 2, units - n, 0 * n]) * (n - 1) / ((units - 1) * (units - 2))
        return np.where(self.brewer, [two, 2 * (one - two), 2 * (1 - 2 * one + two) / (1 + k)], midzuno)

    def _within(self, i: np.ndarray, j: np.ndarray, constants: np.ndarray) -> np.ndarray:
        c0, c1, c2 = constants[:, self.stratum[i]]
        p, q = self.share[i], self.share[j]
        return c0 + c1 * (p + q) + c2 * p * q * (self._tau(i) + self._tau(j))


def _landmarks(ascending: np.ndarray) -> np.ndarray:
    """Positions that cover ascending sizes both by rank and on a log scale; all of them when they are few."""
    if len(ascending) <= 2 * LANDMARKS:
        return np.arange(len(ascending))
    by_size = np.searchsorted(ascending, np.geomspace(ascending[0], ascending[-1], LANDMARKS))
    by_rank = np.linspace(0, len(ascending) - 1, LANDMARKS).astype(int)
    return np.union1d(np.minimum(by_size, len(ascending) - 1), by_rank)


def _fallbacks(names: list[str], moved: np.ndarray, three: np.ndarray) -> tuple[Note, ...]:
    notes = []
    if moved.size:
        text = (
            f"Brewer's scheme cannot draw a unit with half its stratum's size or more, so the largest {moved.size:,} "
            f"in stratum {shortened([names[h] for h in np.unique(moved)])} are taken with certainty and marked "
            'take_all in the sample. design = "pareto" suits such sizes better.'
        )
        notes.append(Note("BREWER_TAKE_ALLS", text))
    if three.any():
        strata = shortened([names[h] for h in np.flatnonzero(three)])
        text = f"Brewer's scheme needs four units to draw from, so Midzuno's was used in stratum {strata}."
        notes.append(Note("BREWER_TOO_FEW_UNITS", text))
    return tuple(notes)
