"""The order and the indentation of a table's rows. Which columns nest in which is read from the frame."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

from ...documents.titles import Wording, capital
from ...engine.snapshot import Inputs
from ...warehouse.sql import quote

Path = tuple[tuple[str, str], ...]  # a domain: each column of its `by`, with its category


@dataclass(frozen=True, slots=True)
class Row:
    label: str
    depth: int
    path: Path | None = None  # None for a heading


class Outline:
    def __init__(self, inputs: Inputs, wording: Wording, domains: Sequence[Mapping[str, str]]) -> None:
        self.inputs, self.wording = inputs, wording
        # Categories come in the order of their labels, and else in that of the figures.
        self._ranks = {name: {code: n for n, code in enumerate(own.values)} for name, own in wording.labels.items()}
        for domain in sorted(domains, key=len):
            for name, code in domain.items():
                ranks = self._ranks.setdefault(name, {})
                ranks.setdefault(code, len(ranks))
        self._leading = list(dict.fromkeys(next(iter(domain)) for domain in domains if domain))

    def rank(self, column: str, category: object) -> int:
        ranks = self._ranks.get(column, {})
        return -1 if category is None else ranks.get(str(category), len(ranks))

    def lineage(self, path: Path) -> set[Path]:
        """The domain and all that it lies in."""
        found = {path[:length] for length in range(len(path) + 1)}
        for name, groups in self._groups.get(path[0][0], {}).items() if path else ():
            found |= {((name, groups[path[0][1]]),)} if path[0][1] in groups else set()
        return found

    def rows(self, paths: Sequence[Path]) -> list[Row]:
        """Each domain under the one that it lies in. One that has no figure of its own is a heading."""
        known = dict.fromkeys(path[:length] for path in paths for length in range(1, len(path) + 1))
        children: dict[Path, dict[str, list[Path]]] = {}
        for path in known:
            name, code = path[-1]
            groups = self._groups.get(name, {}) if len(path) == 1 else {}
            around = (((column, found.get(code, "")),) for column, found in groups.items())
            parent = next((other for other in around if other in known), path[:-1])
            children.setdefault(parent, {}).setdefault(name, []).append(path)

        def under(parent: Path, depth: int) -> Iterator[Row]:
            for name, found in children.get(parent, {}).items():
                headed = not parent or len(children[parent]) > 1
                if headed:
                    yield Row(capital(self.wording.label(name)), depth)
                for path in sorted(found, key=lambda path: self.rank(*path[-1])):
                    yield Row(self.wording.category(*path[-1]), depth + headed, path)
                    yield from under(path, depth + headed + 1)

        return [*([Row("All", 0, ())] if () in paths else []), *under((), 0)]

    @cached_property
    def _groups(self) -> dict[str, dict[str, dict[str, str]]]:
        """For a column of the frame, each coarser one, the finest first, with the group of each of its categories."""
        inputs = self.inputs
        own = [name for name in self._leading if name in (inputs.needs.frame if inputs.needs else ())]
        if len(own) < 2:
            return {}
        listed = ", ".join(f"{quote(name)}::VARCHAR AS c{number}" for number, name in enumerate(own))
        table = inputs.query(f"SELECT DISTINCT {listed} FROM frame", ["frame"]).set_axis(own, axis=1)
        sizes, found = table.nunique(), dict[str, dict[str, dict[str, str]]]()
        for inner, outer in sorted(permutations(own, 2), key=lambda pair: -sizes[pair[1]]):
            pairs = table[[inner, outer]].dropna().drop_duplicates()
            if 1 < sizes[outer] < sizes[inner] and pairs[inner].is_unique:
                found.setdefault(inner, {})[outer] = dict(zip(pairs[inner], pairs[outer], strict=True))
        return found
