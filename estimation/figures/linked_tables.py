"""How a wave's totals add up, worked out from the rows in them. No hierarchy is declared.

There is a table of atoms for each number, together with the numbers that sum rules tie to it, and one for each
question with categories. The second has the question's counts and the sizes of the domains that it defines. An
outsider is taken to know all about each row but its answer to that question, which keeps the questions apart.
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
    def __init__(self, totals: Totals, primary: np.ndarray, contributor: np.ndarray, protection: float) -> None:
        """`primary` has an entry for each total, and `contributor` one for each row."""
        self.totals, self.primary, self.contributor, self.protection = totals, primary, contributor, protection

    def tables(self, sums: Sequence[Sum]) -> Iterator[Linked]:
        """Those that have a confidential cell."""
        totals, items = self.totals, self.totals.items
        sums = [rule for rule in sums if {rule[0], *rule[1]} <= items.done.keys()]
        tied = {name: {name} for name in items.done}
        for total, parts, _ in sums:
            together = set().union(*(tied[name] for name in (total, *parts)))
            tied |= dict.fromkeys(together, together)
        groups: dict[tuple[bool, str, bool], list[Cut]] = {}
        for cut in totals.cuts:
            if cut.number or cut.category:
                name = min(tied[cut.number]) if cut.number else totals.root(cut.category or "")
                groups.setdefault((cut.of_units, name, bool(cut.number)), []).append(cut)
        for (_, name, is_number), own in groups.items():
            if not any(self.primary[cut.totals].any() for cut in own):
                continue
            if is_number:
                rules = [rule for rule in sums if rule[0] in tied[name]]
                yield self._linked(own, len(own), self._of_numbers(own, sorted(tied[name]), rules))
            else:
                cuts = [*own, *self._defined_by(name, own)]
                yield self._linked(cuts, len(own), self._of_counts(cuts, len(own), name))

    def _defined_by(self, question: str, own: list[Cut]) -> list[Cut]:
        """The sizes of the domains that the question defines, and the counts in them that its own cuts repeat."""
        totals = self.totals
        crossed_with = {totals.root(name) for cut in own for name in cut.columns} - {question}
        return [
            cut
            for cut in totals.cuts
            if cut.number is None and cut.of_units == own[0].of_units and totals.vary(cut.columns, question)
            if cut.category is None or totals.root(cut.category) in crossed_with
        ]

    def _of_numbers(self, cuts: list[Cut], names: list[str], sums: list[Sum]) -> _Atoms:
        items = self.totals.items
        ruled = [items.meeting(where) for _, _, where in sums]
        group, first = _crossed([*(cut.domain for cut in cuts), *ruled])
        place = {}  # for each variable, the atom of each group or -1
        values, signed = list[np.ndarray](), []
        for name in names:
            inside = np.logical_or.reduce([items[name].present, *(c.domain >= 0 for c in cuts if c.number == name)])
            exists = np.bincount(group, inside) > 0
            place[name] = np.where(exists, sum(len(own) for own in values) + np.cumsum(exists) - 1, -1)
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

    def _of_counts(self, cuts: list[Cut], own: int, question: str) -> _Atoms:
        """Besides the atoms that hold rows there are empty ones, which an outsider cannot tell to be empty."""
        totals = self.totals
        answers = {cut.category: _distinct_rows(totals.answers[cut.category]) for cut in cuts if cut.category}
        varying = [name for name in answers if totals.vary([name], question)]
        columns = dict.fromkeys(name for cut in cuts for name in cut.columns if not totals.vary([name], question))
        # Rows are alike if they differ in nothing but the question.
        alike = _crossed(
            [
                *(cut.domain for cut in cuts if not totals.vary(cut.columns, question)),
                *(self._codes(name) for name in columns),
                *(codes for name, codes in answers.items() if name not in varying),
                totals.items.rows.live,
            ]
        )[0]
        group, rows = _crossed([alike, *(cut.domain for cut in cuts), *answers.values()])
        live = totals.items.rows.live[rows]
        rows, values = rows[live], np.bincount(group, totals.weighted(None, cuts[0].of_units))[live]

        # An empty atom is like one row, but has the answer of another.
        pairs = [(rows, rows), *(self._other_answers(cut, rows, values) for cut in cuts[:own])]
        kinds = rows[_crossed([alike[rows]])[1]]
        answering = rows[_crossed(answers[name][rows] for name in varying)[1]]
        answering = answering[np.logical_or.reduce([cut.domain[answering] >= 0 for cut in cuts[:own]])]
        if len(kinds) * len(answering) <= EVERY_ANSWER:
            pairs.append((np.repeat(kinds, len(answering)), np.tile(answering, len(kinds))))
        like, other = map(np.concatenate, zip(*pairs, strict=True))
        domains = [
            np.append(cut.domain[rows], self._domains(cut, question, like[len(rows) :], other[len(rows) :]))
            for cut in cuts
        ]
        answered = {name: other if name in varying else like for name in answers}
        kept = _crossed([alike[like], *domains, *(answers[name][at] for name, at in answered.items())])[1]
        values, kind = np.append(values, np.zeros(len(kept) - len(rows))), _crossed([alike[like[kept]]])[0]
        return _Atoms(
            domains=[domain[kept] for domain in domains],
            answering={name: at[kept] for name, at in answered.items()},
            values=values,
            ties=_one_each(kind, kind.max() + 1).T.tocsr(),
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

    def _codes(self, name: str) -> np.ndarray:
        return pd.factorize(self.totals.items.data[name])[0]

    def _domains(self, cut: Cut, question: str, like: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The domains of rows that are `like` some, but answer the question as `other` ones do."""
        vary, count = self.totals.vary, len(cut.domain)
        if not vary(cut.columns, question):
            return cut.domain[like]
        codes = {name: self._codes(name) for name in cut.columns}
        same = _crossed(
            np.append(code, code[other if vary([name], question) else like]) for name, code in codes.items()
        )[0]
        domain = np.full(same.max() + 1, -1)
        np.maximum.at(domain, same[:count], cut.domain)
        return domain[same[count:]]

    def _linked(self, cuts: list[Cut], own: int, atoms: _Atoms) -> Linked:
        """The first `own` cuts are those to protect here."""
        count, owners, entries = len(atoms.values), np.full(len(atoms.values), -1), []
        sizes, primary = np.zeros(self.totals.count), np.zeros(self.totals.count, dtype=bool)
        for number, (cut, domain) in enumerate(zip(cuts, atoms.domains, strict=True)):
            at, part = np.flatnonzero(domain >= 0), 0
            if number < own:
                owners[at] = np.maximum(owners[at], self._alone(cut)[domain[at]])
                primary[cut.totals] = self.primary[cut.totals]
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

        secret = filled[primary[filled]]
        values = every[secret] @ atoms.values
        if cuts[0].number:
            down = up = room_needed(values, atoms.values, self.protection)
        else:
            down = np.maximum(1, self.protection * values)
            room = sizes[secret] - values
            up = np.minimum(down, np.where(room > 1e-9 * np.abs(values), room, 0))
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
