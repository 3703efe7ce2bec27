"""How a wave's totals add up, worked out from the rows in them. No hierarchy is declared.

Totals that bear on each other form one table of atoms:

- those of a number, with those of the numbers that sum rules tie to it;
- the sizes of all domains, with the counts of the variables that define any of them;
- the counts of any other category variable. An outsider is taken to know the sizes of its domains and of their
  crossings, which keeps it apart from the other questions.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from ..disclosure.pattern import lone_contributors, room_needed
from ..disclosure.table import CellTable
from .totals import Cut, Totals

EVERY_ANSWER = 2000  # atoms; up to this many, each answer is allowed for in each crossing, whether or not it was given
Sum = tuple[str, Sequence[str], Mapping[str, Sequence[str]]]  # a total, its parts, and the rows where they add up


@dataclass(frozen=True, slots=True)
class Linked:
    table: CellTable
    cell: np.ndarray  # for each total, its cell; -1 if it is in another table or has no atom


@dataclass(frozen=True, slots=True, kw_only=True)
class _Atoms:
    domains: Sequence[np.ndarray]  # for each cut, each atom's domain or -1
    answering: Mapping[str, np.ndarray]  # for each category variable, a row with each atom's answer
    values: np.ndarray
    ties: sparse.csr_array
    signed: np.ndarray


class Linker:
    def __init__(
        self, totals: Totals, primary: np.ndarray, shares: np.ndarray, contributor: np.ndarray, protection: float
    ) -> None:
        """For each total: it is `primary`, or only its `shares` are. For each row, its `contributor`."""
        self.totals, self.primary, self.shares = totals, primary, shares
        self.contributor, self.protection = contributor, protection

    def tables(self, sums: Sequence[Sum]) -> Iterator[Linked]:
        """Those that have a confidential cell."""
        totals, items = self.totals, self.totals.items
        sums = [rule for rule in sums if {rule[0], *rule[1]} <= items.done.keys()]
        tied = {name: {name} for name in items.done}
        for total, parts, _ in sums:
            together = set().union(*(tied[name] for name in (total, *parts)))
            tied |= dict.fromkeys(together, together)
        defining = totals.roots(name for cut in totals.cuts if cut.number is None for name in cut.columns)
        groups: dict[tuple[bool, str | None, str | None], list[Cut]] = {}
        for cut in totals.cuts:
            question = totals.root(cut.category) if cut.category else None
            key = cut.of_units, cut.number and min(tied[cut.number]), None if question in defining else question
            groups.setdefault(key, []).append(cut)
        for (_, number, question), cuts in groups.items():
            if not any(self.primary[cut.totals].any() for cut in cuts):
                continue
            if number:
                atoms = self._of_numbers(cuts, sorted(tied[number]), [rule for rule in sums if rule[0] in tied[number]])
            else:
                atoms = self._of_counts(cuts, question)
            yield self._linked(cuts, atoms, sizes_known=question is not None)

    def _of_numbers(self, cuts: list[Cut], names: list[str], sums: list[Sum]) -> _Atoms:
        items = self.totals.items
        ruled = [items.meeting(where) for _, _, where in sums]
        group, first = _crossed([*(cut.domain for cut in cuts), *ruled])
        place, values, signed = {}, [], []  # for each variable, the atom of each group or -1
        for name in names:
            inside = np.logical_or.reduce([items[name].present, *(c.domain >= 0 for c in cuts if c.number == name)])
            exists = np.bincount(group, inside) > 0
            place[name] = np.where(exists, sum(map(len, values)) + np.cumsum(exists) - 1, -1)
            values.append(np.bincount(group, self.totals.weighted(name, cuts[0].of_units))[exists])
            negative = (items[name].variable.minimum or 0) < 0 or (items[name].values < 0).any()
            signed.append(negative | (values[-1] < 0))
        count, domains, ties = sum(map(len, values)), [], []
        for cut in cuts:
            atoms = place[cut.number or ""]
            domains.append(np.full(count, -1))
            domains[-1][atoms[atoms >= 0]] = cut.domain[first[atoms >= 0]]
        for (total, parts, _), rows in zip(sums, ruled, strict=True):
            terms = [_one_each(place[name][rows[first]], count) for name in (total, *parts)]
            ties.append(sum(terms[1:], -terms[0]))
        tie = sparse.vstack([sparse.csr_array((0, count)), *ties], format="csr")
        return _Atoms(
            domains=domains,
            answering={},
            values=np.concatenate(values),
            ties=tie[np.flatnonzero(np.diff(tie.indptr))],
            signed=np.concatenate(signed),
        )

    def _of_counts(self, cuts: list[Cut], question: str | None) -> _Atoms:
        """Besides the atoms that hold rows there are empty ones, which an outsider cannot tell to be empty."""
        totals = self.totals
        answers = {cut.category: _distinct_rows(totals.answers[cut.category]) for cut in cuts if cut.category}
        group, rows = _crossed([*(cut.domain for cut in cuts), *answers.values()])
        inside = np.logical_or.reduce([cut.domain[rows] >= 0 for cut in cuts])
        rows, values = rows[inside], np.bincount(group, totals.weighted(None, cuts[0].of_units))[inside]
        # An empty atom is like one row, but has the answer of another to one question.
        imagined: list[tuple[str | None, np.ndarray, np.ndarray]] = [(None, rows, rows)]
        imagined += [(totals.root(c.category), *self._other_answers(c, rows, values)) for c in cuts if c.category]
        if question:
            like = rows[_crossed(cut.domain[rows] for cut in cuts)[1]]
            answering = rows[_crossed(codes[rows] for codes in answers.values())[1]]
            if len(like) * len(answering) <= EVERY_ANSWER:
                imagined.append((question, np.repeat(like, len(answering)), np.tile(answering, len(like))))
        imagined = [entry for entry in imagined if len(entry[1])]
        domains = [np.concatenate([self._domains(cut, *entry) for entry in imagined]) for cut in cuts]
        answered = {
            name: np.concatenate([other if root == totals.root(name) else like for root, like, other in imagined])
            for name in answers
        }
        kept = _crossed([*domains, *(answers[name][at] for name, at in answered.items())])[1]
        domains, values = [domain[kept] for domain in domains], np.append(values, np.zeros(len(kept) - len(rows)))
        crossing = _crossed(domains)[0]
        return _Atoms(
            domains=domains,
            answering={name: at[kept] for name, at in answered.items()},
            values=values,
            ties=_one_each(crossing, crossing.max() + 1).T.tocsr() if question else sparse.csr_array((0, len(kept))),
            signed=values < 0,
        )

    def _other_answers(self, cut: Cut, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a row and another whose answer it might have given, so that each confidential count can move."""
        order = np.argsort(-values, kind="stable")
        rows, values, pairs = rows[order], values[order], [(rows[:0], 0)]
        domain, given = cut.domain[rows], self.totals.given(cut, rows).toarray() > 0
        answered = np.diff(self.totals.answers[cut.category or ""].indptr)[rows] > 0
        for total in np.flatnonzero(self.primary[cut.totals]):
            inside, own = domain == total // len(cut.parts), given[:, total % len(cut.parts)]
            others = np.flatnonzero(inside & ~own)
            if own.any():
                needed = max(1, self.protection * values[inside & own].sum())
                pairs.append((rows[others[np.cumsum(values[others]) - values[others] < needed]], rows[own.argmax()]))
            if len(others := others if len(others) else np.flatnonzero(~own & (answered | (domain >= 0)))):
                pairs.append((rows[inside & own], rows[others[0]]))
        like, other = zip(*pairs, strict=True)
        return np.concatenate(like), np.repeat(other, list(map(len, like)))

    def _domains(self, cut: Cut, question: str | None, like: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The domains of rows that are `like` some, but answer the question as `other` ones do."""
        if question not in self.totals.roots(cut.columns):
            return cut.domain[like]
        data, count = self.totals.items.data, len(cut.domain)
        codes = {name: pd.factorize(data[name])[0] for name in cut.columns}
        same = _crossed(
            np.append(code, code[other if self.totals.root(name) == question else like]) for name, code in codes.items()
        )[0]
        domain = np.full(same.max() + 1, -1)
        np.maximum.at(domain, same[:count], cut.domain)
        return domain[same[count:]]

    def _linked(self, cuts: list[Cut], atoms: _Atoms, sizes_known: bool) -> Linked:
        count, owners, entries = len(atoms.values), np.full(len(atoms.values), -1), []
        sizes = np.full(self.totals.count, np.inf)
        for cut, domain in zip(cuts, atoms.domains, strict=True):
            at, part = np.flatnonzero(domain >= 0), 0
            owners[at] = np.maximum(owners[at], self._alone(cut)[domain[at]])
            sizes[cut.totals] = np.repeat(np.bincount(domain[at], atoms.values[at], cut.domains), len(cut.parts))
            if cut.category:
                given = self.totals.given(cut, atoms.answering[cut.category][at]).tocoo()
                at, part = at[given.row], given.col
            entries.append((cut.first + domain[at].astype(np.int64) * len(cut.parts) + part, at))
        totals, at = map(np.concatenate, zip(*entries, strict=True))
        every = sparse.csr_array((np.ones(len(at)), (totals, at)), shape=(self.totals.count, count))
        # Totals of the same atoms are one cell, and are shown or hidden together.
        filled, cell = np.flatnonzero(np.diff(every.indptr)), np.full(self.totals.count, -1)
        cell[filled], first = _crossed([_distinct_rows(every[filled])])
        sums = every[filled[first]]

        secret = filled[self.primary[filled]]
        values = every[secret] @ atoms.values
        if cuts[0].number:
            down = up = room_needed(values, atoms.values, self.protection)
        else:
            down = np.maximum(1, self.protection * values)
            room = sizes[secret] - values
            room = np.where(room > 1e-9 * np.abs(values), room, 0)
            up = np.where(self.shares[secret] | sizes_known, np.minimum(down, room), down)
        down = np.where(every[secret] @ atoms.signed.astype(float) > 0, down, np.minimum(down, values))
        below, above = np.zeros((2, len(first)))
        np.maximum.at(below, cell[secret], down)
        np.maximum.at(above, cell[secret], up)
        table = CellTable(
            sums=sums,
            ties=atoms.ties,
            atoms=atoms.values,
            signed=atoms.signed,
            below=below,
            above=above,
            lone=lone_contributors(sums, owners),
        )
        return Linked(table, cell)

    def _alone(self, cut: Cut) -> np.ndarray:
        """For each domain, its only contributor or -1. That one knows all the domain's totals."""
        rows = np.flatnonzero(cut.domain >= 0)
        return lone_contributors(_one_each(cut.domain[rows], cut.domains).T.tocsr(), self.contributor[rows])


def _crossed(columns: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's combination of codes, which may be -1, numbered as they first come; and where each first comes."""
    group = np.zeros(1, dtype=np.int64)
    for codes in columns:
        group = pd.factorize(group * (int(codes.max(initial=0)) + 2) + codes + 1)[0]
    return group, np.unique(group, return_index=True)[1]


def _distinct_rows(matrix: sparse.csr_array) -> np.ndarray:
    """A code for each row of a matrix of 0 and 1, equal where the rows are."""
    matrix.sort_indices()
    ends, seen = matrix.indptr.tolist(), dict[bytes, int]()
    rows = (matrix.indices[start:end].tobytes() for start, end in pairwise(ends))
    return np.array([seen.setdefault(row, len(seen)) for row in rows], dtype=np.int64)


def _one_each(columns: np.ndarray, width: int) -> sparse.csr_array:
    """A row for each entry, with a 1 in that column, or with none for -1."""
    rows = np.flatnonzero(columns >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns[rows])), shape=(len(columns), width))
