"""From the answers as returned to the values that figures use: routed, imputed and winsorised, in that order."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import Literal

import numpy as np
import pandas as pd

from surveywave.checks import parse_check
from surveywave.errors import DataError
from surveywave.notes import Note
from surveywave.terms import columns_of

from ..arrays.arguments import check_choice
from ..arrays.classes import MISSING, Classes, classify, natural
from ..arrays.keyed import keyed_uniform
from .adjustment import adjust
from .choices import choosing, options_of
from .imputation import Imputed, Method, impute_categories, impute_numbers, ratio_fits_better
from .outliers import automatic_cutoffs, class_cutoffs, winsorise
from .questionnaire import Question, applies, band, band_labels, in_order, recode
from .rules import Amounts, Rule
from .take_alls import mean_suits_take_alls

NOT_ASKED = "(not asked)"


@dataclass(frozen=True, slots=True, kw_only=True)
class Variable(Question):
    """A column of the answers, and how its gaps and outliers are treated.

    Parameters
    ----------
    name : str
        The column, or the name of a derived variable.
    applies_to : mapping of str to sequence of str
        Maps each filter question to the categories that lead to this one. All filters must hold.
    source : str, optional
        The variable from which this one is derived, by `breaks` or `recode`.
    breaks : sequence of float
        The limits of bands. Each limit belongs to the band above it.
    labels : sequence of str
        The bands' names, one more than the breaks.
    recode : mapping of str to sequence of str
        The source's categories that make each new one.
    separator : str, optional
        Makes a category a multiple choice, each of whose answers lists its options with this between them.
    kind : {"number", "category"}
        What the column holds.
    impute : sequence of str, optional
        For a number, any of "previous", "ratio" and "mean", or ["none"]. By default a missing take-all gets its last
        value; that and any other gap otherwise get the ratio to the size or the mean, whichever fits the answers of
        like units better. For a category, ["hot_deck"], the default, or ["missing"]; either way a missing take-all
        keeps the category that it last gave.
    classes : sequence of str
        The columns whose crossing gives the imputation classes.
    auxiliary : str, optional
        The predictor of ratio imputation. By default it is the design's size.
    winsorise : float, "auto" or mapping of str to float, optional
        The cut-off of one-sided winsorisation. "auto" minimises the largest conditional bias. A mapping gives one for
        each of `classes`, or without those for each stratum.
    minimum, maximum : float, optional
        The limits of an imputed value.
    categories : sequence of str
        Categories that are shown even where nobody gave them.
    of_unit : bool
        Says that all members of a unit have one value.
    registered : bool
        Says that the value is known from the frame, so that a missing take-all has it too.
    exclude : sequence of str
        Answers, such as "Don't know", that leave the base of the variable's own figures.
    nets : mapping of str to sequence of str
        Further categories, each of which counts those who gave any of its own.
    order : sequence of str
        Without `categories`, the order of those that were given.

    Examples
    --------
    >>> import pandas as pd
    >>> from surveywave import estimation as sw
    >>> data = pd.DataFrame({"sales": [2, 4, 6, None], "staff": [1, 2, 3, 10]})
    >>> sales = sw.Variable(name="sales", impute=["ratio"], auxiliary="staff")
    >>> total = sw.Figure(statistic="total", variable="sales")
    >>> chain = sw.build_chain(sw.Design.of([0.1] * 4))
    >>> sw.estimate(chain, data, [total], [sales]).to_frame()["estimate"].round(1).tolist()
    [320.0]
    """

    kind: Literal["number", "category"] = "number"
    impute: Sequence[str] | None = None
    classes: Sequence[str] = ()
    auxiliary: str | None = None
    winsorise: float | Literal["auto"] | Mapping[str, float] | None = None
    minimum: float | None = None
    maximum: float | None = None
    categories: Sequence[str] = ()
    of_unit: bool = False
    registered: bool = False
    exclude: Sequence[str] = ()
    nets: Mapping[str, Sequence[str]] = field(default_factory=dict)
    order: Sequence[str] = ()

    @property
    def overlaps(self) -> bool:
        """Whether a row can count in several categories, so that they do not add up to its domain."""
        return bool(self.separator or self.nets)

    def options(self, answer: str) -> list[str]:
        """The categories that an answer is made of, less the excluded ones."""
        given = options_of(answer, self.separator) if self.separator else [answer]
        return [option for option in given if option not in self.exclude]

    def counted_in(self, answer: str) -> list[str]:
        """The categories and the nets in which an answer counts."""
        given = self.options(answer)
        return [*given, *(net for net, members in self.nets.items() if not set(members).isdisjoint(given))]


@dataclass(frozen=True, slots=True)
class Previous:
    """Last wave's values of a variable, on this wave's rows."""

    values: np.ndarray  # NaN where there is none
    age: np.ndarray  # waves since the row had answered, as of last wave: 0 if it did then, infinite if it never has


@dataclass(frozen=True, slots=True, kw_only=True)
class Provenance:
    """Where values come from, by variable. The masks mark rows whose value is already in the data."""

    previous: Mapping[str, Previous] = field(default_factory=dict)
    manual: Mapping[str, np.ndarray] = field(default_factory=dict)  # count as answers, and are never winsorised
    preset: Mapping[str, np.ndarray] = field(default_factory=dict)  # imputed for calibration: kept, but no answers
    doubted: Mapping[str, np.ndarray] = field(default_factory=dict)  # open for review: kept, but no donors
    # The edit rules that the answers have been through, each with its `where`. Imputed values must meet them too.
    checks: Sequence[tuple[str, Mapping[str, Sequence[str]]]] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Rows:
    """What imputation needs to know of the rows."""

    weights: np.ndarray
    live: np.ndarray  # eligible, and with a weight
    unit: np.ndarray
    size: np.ndarray | None
    missing_take_all: np.ndarray
    keys: Callable[[np.ndarray], np.ndarray]  # the ids of the rows at some positions
    seed: int
    strata: Classes | None = None  # of the units

    @property
    def members(self) -> np.ndarray:
        """The number of rows of each row's unit."""
        return np.bincount(self.unit)[self.unit]

    @property
    def unlisted(self) -> np.ndarray:
        """Missing take-alls whose one row stands for all their members, however many those are."""
        if len(self.unit) == self.unit[-1] + 1:
            return np.zeros(len(self.unit), dtype=bool)
        return self.missing_take_all & (self.members == 1)


@dataclass(frozen=True, slots=True, kw_only=True)
class Item:
    """A variable, ready for use. Each array has a value for every row."""

    variable: Variable
    values: np.ndarray  # numbers, or positions in `labels`; 0 outside `present`
    labels: Sequence[str] = ()
    asked: np.ndarray  # live rows to which the question applies
    reported: np.ndarray
    present: np.ndarray  # reported or imputed
    left_out: np.ndarray  # should or might have a value, and has none
    hot_decks: frozenset[str]  # the variables whose random draws can change this one
    imputed: Imputed | None = None
    lead: np.ndarray | None = None  # for a variable of the unit, the row that stands for each row's unit
    classes: np.ndarray | None = None
    carried: np.ndarray | None = None  # missing take-alls that keep the category which they last gave
    unwinsorised: np.ndarray | None = None
    response: np.ndarray | None = None  # ∂(value used)/∂(value imputed), below 1 where it was clipped or winsorised
    age: np.ndarray | None = None  # as in Previous, as of this wave
    cutoffs: np.ndarray | float = np.inf  # of winsorisation; infinite for a value that is exempt
    adjusted: np.ndarray | None = None  # imputed values that were moved to meet the edit rules

    @property
    def filled(self) -> np.ndarray:
        """The rows with an imputed value. A gap that is shown as the category "(missing)" has none."""
        filled = self.present & ~self.reported
        return filled & (self.values != list(self.labels).index(MISSING)) if MISSING in self.labels else filled


class Items:
    """Completes `variables` in `data`, each after those that it depends on."""

    def __init__(self, data: pd.DataFrame, variables: Sequence[Variable], rows: Rows, provenance: Provenance) -> None:
        self.data, self.rows, self.provenance = data.copy(deep=False), rows, provenance
        self.variables = {variable.name: variable for variable in variables}
        self.notes: list[Note] = []
        self.done: dict[str, Item] = {}
        self._applying: dict[str, pd.Series] = {}
        self._codes: dict[str, tuple[np.ndarray, list[str]]] = {}
        for name, variable in self.variables.items() if rows.missing_take_all.any() else ():
            if not (variable.source or variable.registered):
                supplied = provenance.preset.get(name, False) | provenance.manual.get(name, False)
                self.data[name] = self.data[name].mask(rows.missing_take_all & np.logical_not(supplied))
        for variable in _ordered(self.variables):
            self.done[variable.name] = self._complete(variable)
        if provenance.checks:
            self._meet_rules()
            self._winsorise_parts()
        if rows.unlisted.any() and not all(variable.of_unit or variable.registered for variable in variables):
            text = (
                f"The members of {rows.unlisted.sum()} missing take-alls are unknown. Totals of numbers impute each "
                "such unit whole, and other figures of members leave it out. To have other units stand for it, set "
                '`take_all = "reweight"` in [weighting].'
            )
            self.notes.append(Note("take_all_without_members", text, "warning"))

    def __getitem__(self, name: str) -> Item:
        return self.done[name]

    def meeting(self, conditions: Mapping[str, Sequence[str]]) -> np.ndarray:
        """The live rows known to meet all the conditions."""
        if not conditions:
            return self.rows.live
        return self.rows.live & self._applies(conditions).to_numpy(bool, na_value=False)

    def _applies(self, conditions: Mapping[str, Sequence[str]]) -> pd.Series:
        return applies(self.data, conditions, self._applying, self.variables.values())

    def leading(self, name: str, labels: Sequence[str], conditions: Mapping[str, Sequence[str]]) -> np.ndarray:
        """Which of a variable's categories the conditions admit, be they on it or on a recoding of it."""
        admitted = np.ones(len(labels), dtype=bool)
        for gate, listed in conditions.items():
            if gate == name:
                separator = self.variables[name].separator
                admitted &= np.isin(list(labels), choosing(labels, listed, separator) if separator else list(listed))
            elif gate in self.variables and self.variables[gate].source == name:
                admitted &= recode(pd.Series(labels, dtype="str"), self.variables[gate].recode).isin(listed).to_numpy()
        return admitted

    def codes(self, name: str) -> tuple[np.ndarray, list[str]]:
        """A category column as codes and labels. The last two labels are for rows with no value."""
        if name in self.done:
            item = self.done[name]
            count = len(item.labels)
            codes = np.where(item.present, item.values, np.where(item.left_out, count, count + 1))
            return codes.astype(np.int64), [*item.labels, MISSING, NOT_ASKED]
        if name not in self._codes:
            codes, labels = _coded(self.data[name], ())
            self._codes[name] = np.where(codes < 0, len(labels), codes), [*labels, MISSING, NOT_ASKED]
        return self._codes[name]

    def _complete(self, variable: Variable) -> Item:
        name, live = variable.name, self.rows.live
        preset = self.provenance.preset.get(name, np.zeros(len(live), dtype=bool))
        asked, unsure = self._route(variable, preset)
        given = self.data[name].notna().to_numpy() & (asked | unsure)
        asked, unsure, lead = asked | given, unsure & ~given, None
        if variable.of_unit and not variable.source:
            lead = self._share(variable, asked, given)
            asked, given = live & asked[lead], live & self.data[name].notna().to_numpy()
            unsure &= ~asked
        reported = given & ~preset
        if variable.source:
            reported &= self.done[variable.source].reported
        inherited = [self.done[other].hot_decks for other in variable.depends_on if other in self.done]
        item = Item(
            variable=variable,
            values=np.zeros(0),
            asked=asked,
            reported=reported,
            present=given,
            left_out=(asked & ~given) | unsure,
            hot_decks=frozenset().union(*inherited),
            lead=lead,
        )
        item = self._number(item) if variable.kind == "number" else self._category(item)
        if item.imputed and item.imputed.widened:
            self._note(
                "imputation_class_widened",
                f"{item.imputed.widened} missing values of {name} had no donor in their class of "
                f"{', '.join(variable.classes)}, and were imputed from a wider one.",
            )
        if item.imputed and (count := item.imputed.passed_over):
            text = (
                f"Imputing {name} passed over {count:,} very odd answers, each of which would have decided its class."
            )
            self.notes.append(Note("donors_passed_over", text, "info"))
        return item

    def _meet_rules(self) -> None:
        rules = [
            Rule(comparison=comparison, rows=self.meeting(where))
            for check, where in self.provenance.checks
            for comparison in parse_check(check)
        ]
        items = {name: self.done[name] for rule in rules for name in rule.comparison.names}
        amounts = Amounts(
            {
                name: self.data[name].where(item.present).to_numpy(float, na_value=np.nan)
                for name, item in items.items()
            },
            {name: (item.variable.minimum, item.variable.maximum) for name, item in items.items()},
            {name: ~item.asked & ~item.left_out for name, item in items.items()},
        )
        imputed = amounts.mask({name: item.present & ~item.reported for name, item in items.items()})
        if unmet := len(adjust(amounts, rules, imputed & ~amounts.mask(self.provenance.preset))):
            text = f"In {unmet:,} rows, the answers leave no imputed values that meet every edit rule exactly."
            self.notes.append(Note("rules_unmet", text, "info"))
        for name, item in items.items():
            if (moved := item.present & (amounts[name] != item.unwinsorised)).any():
                new = np.where(item.present, amounts[name], 0)
                self.data[name] = np.where(item.present, new, np.nan)
                values = np.where(moved, winsorise(new, self.rows.weights, item.cutoffs), item.values)
                self.done[name] = replace(item, values=values, unwinsorised=new, adjusted=moved)
        for variable in (variable for variable in _ordered(self.variables) if variable.source):
            self.done[variable.name] = self._complete(variable)

    def _winsorise_parts(self) -> None:
        """The parts of a winsorised total shrink with it, so that they still add up to it."""
        sums = [(c.sum, where) for check, where in self.provenance.checks for c in parse_check(check) if c.sum]
        for (name, parts), where in sums * len(sums):  # a part may be the total of others
            total = self.done[name]
            rows = self.meeting(where) & (total.values != total.unwinsorised) & (total.unwinsorised != 0)
            if rows.any() and all(self.variables[part].winsorise is None for part in parts):
                factor = np.divide(total.values, total.unwinsorised, out=np.ones(len(rows)), where=rows)  # type: ignore[arg-type]
                for part in (self.done[part] for part in parts):
                    shrunk = np.where(rows, factor * part.unwinsorised, part.values)
                    self.done[part.variable.name] = replace(part, values=shrunk)

    def _route(self, variable: Variable, preset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The live rows that were asked, and those that may have been. Derives the variable, if it is derived."""
        name, live = variable.name, self.rows.live
        if variable.source:
            source = self.data[variable.source]
            made = band(source, variable.breaks, variable.labels) if variable.breaks else None
            made = recode(source, variable.recode) if made is None else made
            self.data[name] = made.mask(preset, self.data[name]) if preset.any() else made
        if not variable.applies_to and variable.source not in self._applying:
            return live, np.zeros(len(live), dtype=bool)
        state = self._applies(variable.applies_to) & self._applying.get(variable.source or "", True)
        self._applying[name] = state
        self.data[name] = self.data[name].where(state.to_numpy(bool, na_value=True))
        return live & state.to_numpy(bool, na_value=False), live & state.isna().to_numpy()

    def _share(self, variable: Variable, asked: np.ndarray, given: np.ndarray) -> np.ndarray:
        """Give every member the unit's value, and return the row that stands for each row's unit."""
        unit, column = self.rows.unit, self.data[variable.name]
        order = np.lexsort((~asked, ~given, unit))
        lead = order[np.searchsorted(unit[order], unit)]
        codes = pd.factorize(column)[0]
        if (differing := given & (codes != codes[lead])).any():
            raise DataError(
                f"the variable {variable.name}",
                f"it must have one value for each unit, but members of {len(np.unique(unit[differing]))} units gave "
                "different ones",
                'correct these returns, or use `of = "members"`, or add up a number with `sum_members = true`',
                self.rows.keys(np.flatnonzero(differing)),
            )
        self.data[variable.name] = column.where(given).take(lead).array
        if variable.name in self._applying:
            self._applying[variable.name] = self._applying[variable.name].take(lead).set_axis(column.index)
        return lead

    def _pools(self, item: Item) -> tuple[np.ndarray, np.ndarray]:
        """Donors and recipients; of a unit with one value, a single row."""
        own = True if item.lead is None else item.lead == np.arange(len(item.lead))
        return item.reported & own, item.asked & ~item.present & own

    def _classes(self, variable: Variable) -> list[np.ndarray]:
        """Codes of the classes, then of those without the last column, and so on to one class for all."""
        levels = [np.zeros(len(self.rows.live), dtype=np.int64)]
        for name in columns_of(variable.classes):
            codes, labels = self.codes(name)
            levels.append(pd.factorize(levels[-1] * len(labels) + codes, sort=True)[0])
        return levels[::-1]

    def _number(self, item: Item) -> Item:
        variable, weights = item.variable, self.rows.weights
        given = np.where(item.present, self.data[variable.name].to_numpy(float, na_value=np.nan), np.nan)
        lead = slice(None) if item.lead is None else item.lead
        donors, recipients = self._pools(item)
        doubted = self.provenance.doubted
        sound = donors & np.logical_not(
            doubted.get(variable.name, False) | doubted.get(variable.auxiliary or "", False)
        )
        cutoffs = self._cutoffs(variable, np.where(donors, given, np.nan), sound)
        donors = sound if sound.any() else donors

        def damped(values: np.ndarray) -> np.ndarray:
            return values if variable.winsorise is None else winsorise(values, weights, cutoffs)[lead]

        age = np.where(item.reported, 0, np.inf)
        if recipients.any() and donors.any() and list(variable.impute or ()) != ["none"]:
            classes, previous = self._classes(variable), self.provenance.previous.get(variable.name)
            imputed = self._impute(variable, given, damped(given), donors, recipients, classes)
            drawn = imputed.values[lead]
            filled = item.asked & ~item.present & ~np.isnan(drawn)
            bounded = np.clip(drawn, _or(variable.minimum, -np.inf), _or(variable.maximum, np.inf))
            given = np.where(filled, bounded, given)
            if previous is not None:
                age = np.where(filled & (imputed.method[lead] == "previous"), previous.age[lead] + 1, age)
            response = (bounded == drawn) / np.where(damped(given) < given, np.maximum(weights, 1), 1)
            item = replace(
                item,
                present=item.present | filled,
                left_out=item.left_out & ~filled,
                imputed=imputed,
                classes=classes[0],
                response=response,
            )
            self.data[variable.name] = given
        values = np.where(item.present, damped(given), 0)
        return replace(item, values=values, unwinsorised=np.where(item.present, given, 0), age=age, cutoffs=cutoffs)

    def _cutoffs(self, variable: Variable, answers: np.ndarray, sound: np.ndarray) -> np.ndarray | float:
        asked, rows = variable.winsorise, self.rows
        if asked is None:
            return np.inf
        by_hand = self.provenance.manual.get(variable.name, False)
        if isinstance(asked, str):
            check_choice(asked, f"the winsorisation of {variable.name}", ["auto"])
            x = self.data[variable.auxiliary].to_numpy(float, na_value=np.nan) if variable.auxiliary else rows.size
            y, classes = np.where(by_hand, np.nan, answers), self._named_classes(variable).codes
            return np.where(by_hand, np.inf, automatic_cutoffs(y, rows.weights, sound=sound, x=x, classes=classes))
        if not isinstance(asked, Mapping):
            return np.where(by_hand, np.inf, asked)
        cutoffs, unknown = class_cutoffs(asked, self._named_classes(variable))
        if unknown:
            text = (
                f"`winsorise` of {variable.name} names {', '.join(unknown)}, which is no "
                f"{'class' if variable.classes else 'stratum'} of the sample; check its spelling."
            )
            self.notes.append(Note("winsorise_class_unknown", text, "warning"))
        return np.where(by_hand, np.inf, cutoffs)

    def _named_classes(self, variable: Variable) -> Classes:
        """The variable's classes, or without any the strata."""
        if not variable.classes:
            return self.rows.strata.take(self.rows.unit) if self.rows.strata else Classes(0 * self.rows.unit, ("all",))
        coded = map(self.codes, columns_of(variable.classes))
        return classify(*(np.array(labels, dtype=object)[codes] for codes, labels in coded))

    def _impute(
        self,
        variable: Variable,
        given: np.ndarray,
        y: np.ndarray,
        donors: np.ndarray,
        recipients: np.ndarray,
        classes: list[np.ndarray],
    ) -> Imputed:
        rows, previous = self.rows, self.provenance.previous.get(variable.name)
        ways = {"mean": Method(name="mean", x=np.ones(len(y)))}
        if previous is not None:
            # A winsorised donor keeps its growth, and loses only its influence.
            shrunk = np.divide(y, given, out=np.ones(len(y)), where=y < given)
            ways["previous"] = Method(name="previous", x=previous.values * shrunk, donors=previous.age == 0)
        x = self.data[variable.auxiliary].to_numpy(float, na_value=np.nan) if variable.auxiliary else rows.size
        by_default, unrelated = [ways["mean"]], False
        if x is not None:
            ways["ratio"] = Method(name="ratio", x=x)
            known = np.where(donors, y, np.nan), x, rows.weights
            for_all = variable.auxiliary or ratio_fits_better(*known)
            unrelated = not variable.auxiliary and bool(rows.missing_take_all.any()) and mean_suits_take_alls(*known)
            served = np.where(rows.missing_take_all, not unrelated, bool(for_all))
            by_default.insert(0, replace(ways["ratio"], recipients=served))
        if variable.impute is None:
            first = [replace(ways["previous"], recipients=rows.missing_take_all)] if "previous" in ways else []
            methods, fallbacks = first + by_default, []
        else:
            methods, fallbacks = [ways[name] for name in variable.impute if name in ways], by_default
        if rows.size is not None and not variable.of_unit and rows.unlisted.any():
            methods = [Method(name="ratio", x=rows.size / rows.members, recipients=rows.unlisted), *methods]
        imputed = impute_numbers(
            y,
            rows.weights,
            donors=donors,
            recipients=recipients,
            methods=methods,
            fallbacks=fallbacks,
            classes=classes,
            guessed=None if previous is None else np.isinf(previous.age),
            take_alls=rows.missing_take_all,
        )
        used = imputed.method[recipients]
        if variable.impute is not None and (others := sorted(set(used) - {"", *variable.impute})):
            self._note(
                "imputation_fallback",
                f"{np.isin(used, others).sum()} missing values of {variable.name} could not be imputed by "
                f"{' or '.join(variable.impute)}, and got the {' or '.join(others)} instead.",
            )
        if not unrelated and (unsized := int((rows.missing_take_all[recipients] & (used == "mean")).sum())):
            self._note(
                "take_all_imputed_by_mean",
                f"{unsized} missing take-alls got a mean of {variable.name}, which is too small if they are large "
                "units; give their values by hand, or impute by a ratio to their size.",
            )
        return imputed

    def _category(self, item: Item) -> Item:
        variable = item.variable
        known = (variable.labels or band_labels(variable.breaks)) if variable.breaks else variable.categories
        column = self.data[variable.name]
        age, previous = np.where(item.reported, 0, np.inf), self.provenance.previous.get(variable.name)
        if previous is not None:
            # A donor's category could switch a large unit's other answers on or off from one wave to the next.
            kept = self.rows.missing_take_all & item.asked & ~item.present & np.isfinite(previous.age)
            column = column.where(item.present).astype("str").mask(kept, previous.values)
            self.data[variable.name], age = column, np.where(kept, previous.age + 1, age)
            item = replace(item, present=item.present | kept, carried=kept)
        column = column if item.present.all() else column.where(item.present)
        if variable.order and not (known or variable.recode):
            given = set(column.unique())
            known = [category for category in variable.order if category in given]
        codes, labels = _coded(column, known or variable.recode)
        donors, recipients = self._pools(item)
        policy = list(variable.impute or ["hot_deck"])
        if variable.source:
            policy = list(self.variables[variable.source].impute or ())
        elif "hot_deck" in policy and recipients.any() and donors.any():
            uniform = np.zeros(len(codes))
            takers = np.flatnonzero(recipients)
            uniform[takers] = keyed_uniform(f"{self.rows.seed}:hot deck:{variable.name}", self.rows.keys(takers))
            imputed = impute_categories(
                codes,
                self.rows.weights,
                donors=donors,
                recipients=recipients,
                uniform=uniform,
                classes=self._classes(variable),
                allowed=self._allowed(variable.name, labels, takers),
            )
            codes = np.where(item.asked, imputed.values if item.lead is None else imputed.values[item.lead], -1)
            self.data[variable.name] = pd.array(labels, dtype="str").take(codes, allow_fill=True)
            item = replace(item, imputed=imputed, hot_decks=item.hot_decks | {variable.name})
        if "missing" in policy and (gaps := item.asked & (codes < 0)).any():
            codes, labels = np.where(gaps, len(labels), codes), [*labels, MISSING]
        present = codes >= 0
        return replace(
            item,
            values=np.maximum(codes, 0),
            labels=labels,
            present=present,
            left_out=item.left_out & ~present,
            age=age,
        )

    def _allowed(self, name: str, labels: list[str], takers: np.ndarray) -> np.ndarray | None:
        """The categories of a filter that would not contradict what each recipient answered behind it."""
        allowed = np.ones((len(takers), len(labels)), dtype=bool)
        for question in self.variables.values():
            if not question.source and question.applies_to:
                answered = self.data[question.name].notna().to_numpy()[takers]
                allowed[answered] &= self.leading(name, labels, question.applies_to)
        return None if allowed.all() else allowed

    def _note(self, code: str, text: str) -> None:
        self.notes.append(Note(code, text))


def _ordered(variables: Mapping[str, Variable]) -> list[Variable]:
    """Filters and sources must come first; classes and predictors do too, unless that would close a circle."""
    graph = {
        name: sorted({*variable.depends_on, *columns_of(variable.classes), variable.auxiliary or ""} & set(variables))
        for name, variable in sorted(variables.items())
    }
    try:
        return [variables[name] for name in TopologicalSorter(graph).static_order()]
    except CycleError:
        return [variables[question.name] for question in in_order(variables.values())]


def _coded(column: pd.Series, known: Sequence[str] | Mapping[str, object]) -> tuple[np.ndarray, list[str]]:
    """Codes, with -1 for no value, and their labels: the known ones in their order, then the rest naturally."""
    codes, distinct = pd.factorize(column)
    seen = [str(label) for label in distinct.tolist()]
    labels = list(dict.fromkeys([*known, *sorted(seen, key=natural)]))
    place = {label: number for number, label in enumerate(labels)}
    return np.array([*(place[label] for label in seen), -1])[codes], labels


def _or(limit: float | None, otherwise: float) -> float:
    return otherwise if limit is None else limit
