"""What names a figure in every table, and the domain that it describes."""

import re
from typing import NamedTuple


class Domain(NamedTuple):
    """One category of each column of a `by`, in that order. The whole population has no parts."""

    parts: tuple[str, ...] = ()

    @classmethod
    def from_label(cls, label: str, columns: int) -> "Domain":
        """For a domain that is known by its label alone. Any colons left over belong to the last part."""
        if '"' in label and len(parts := re.findall(r'(?:^|:)("[^"]*"(?=:|$)|[^:]*)', label)) == columns:
            return cls(tuple(parts))
        return cls(tuple(label.split(":", columns - 1)))

    @property
    def label(self) -> str | None:
        """What the tables show: the parts joined with colons."""
        return ":".join(self.parts) if self.parts else None

    @property
    def parent(self) -> "Domain | None":
        """The domain without its last part: North for North:large, and the whole population for North."""
        return Domain(self.parts[:-1]) if self.parts else None


class Key(NamedTuple):
    """The first columns of every table of figures. A field is None where it does not apply."""

    name: str | None
    statistic: str
    variable: str
    category: str | None = None
    denominator: str | None = None
    q: float | None = None
    by: str | None = None
    domain: str | None = None  # the label of a Domain

    @property
    def across_categories(self) -> "Key":
        """What the categories of one variable in one domain have in common."""
        return self._replace(category=None)

    @property
    def across_domains(self) -> "Key":
        """What the domains of one `by` have in common."""
        return self._replace(domain=None)

    @property
    def block(self) -> "Key":
        """What all figures of one statistic and one `by` have in common."""
        return self._replace(category=None, q=None, domain=None)


KEY = Key._fields
