"""The disclosure rules, applied to the report's own tables. The estimates stage applies them to the figures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surveywave.data_contracts.settings.estimates import DisclosureSettings
from surveywave.estimation.disclosure.sensitivity import Contributions, Sensitivity

from ...documents.cells import CONFIDENTIAL, Cell


@dataclass(frozen=True, slots=True)
class Total:
    """A sum, with how many units make it up and the two largest of their absolute values."""

    value: float
    units: float
    largest: float
    second: float


def few(rules: DisclosureSettings, units: float) -> bool:
    return _sensitivity(rules).small(units)


def guarded(rules: DisclosureSettings, units: float, cells: Sequence[Cell]) -> list[Cell]:
    """The cells, or symbols in their place if they speak of too few units."""
    return [CONFIDENTIAL] * len(cells) if few(rules, units) else list(cells)


def sensitive(rules: DisclosureSettings, total: Total) -> bool:
    """Too few units, or dominated. Beyond the second, the largest units are taken to be as large as the second."""
    rule = _sensitivity(rules)
    largest = np.array([[total.largest] + [total.second] * (rule.ranks - 1)])
    return bool(rule.small(total.units) or rule.dominated(Contributions(np.abs([total.value]), largest))[0])


def pooled(totals: Sequence[Total]) -> Total:
    largest, second = sorted((value for total in totals for value in (total.largest, total.second)), reverse=True)[:2]
    return Total(sum(total.value for total in totals), sum(total.units for total in totals), largest, second)


def hidden_parts(rules: DisclosureSettings, totals: Sequence[Total]) -> list[bool]:
    """Which parts of a published whole to hide.

    The whole less the parts shown is the sum of those hidden, so the smallest others join them until that sum is safe.
    """
    hidden = [sensitive(rules, total) for total in totals]
    if not any(hidden):
        return hidden
    rest = pooled([total for total, hide in zip(totals, hidden, strict=True) if hide])
    for position in sorted(range(len(totals)), key=lambda position: abs(totals[position].value)):
        if not hidden[position] and sensitive(rules, rest):
            hidden[position] = True
            rest = pooled([rest, totals[position]])
    return hidden


def _sensitivity(rules: DisclosureSettings) -> Sensitivity:
    return Sensitivity(
        min_contributors=rules.min_contributors, largest=rules.largest, dominance=rules.dominance, p=rules.p
    )
