"""The whole of survey.toml, as it applies to one wave."""

from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from surveywave.terms import Term, columns_of, previous_of, terms

from ..waves import Frequency
from .editing import EditingSettings
from .estimates import DisclosureSettings, Estimate, one_variable_each
from .expectations import UserExpectation
from .follow_up import FollowUpSettings
from .frame import FrameSettings
from .previous import check_previous
from .propensity import PropensitySettings
from .quality import QualitySettings
from .report import ReportSettings
from .respondents import check_respondents
from .responses import ResponsesSettings
from .sample import SampleSettings
from .schedule import ScheduleSettings
from .section import Name, Section
from .series import SeriesSettings
from .simulate import SimulateSettings
from .variables import VariableSettings
from .weighting import WeightingSettings


class Settings(Section):
    """A section that defines `check(self, settings)` has it called with the whole, and may raise ValueError."""

    name: Name = Field(description="The survey's name.")
    seed: int | None = Field(
        None,
        ge=-(2**256),
        le=2**256,
        description="Keys all random numbers. Default: derived from the name, then stored.",
    )
    frequency: Frequency = Field("monthly", description="How often a wave comes.")
    frame: FrameSettings | None = None
    sample: SampleSettings
    responses: ResponsesSettings
    variables: dict[str, VariableSettings] = Field(min_length=1)
    editing: EditingSettings = Field(default_factory=EditingSettings)
    propensity: PropensitySettings = Field(default_factory=PropensitySettings)
    weighting: WeightingSettings = Field(default_factory=WeightingSettings)
    estimates: list[Estimate] = Field([])
    disclosure: DisclosureSettings = Field(default_factory=DisclosureSettings)
    labels: dict[str, Name | dict[str, Name]] = Field(
        {},
        description="For a column or variable, its categories' labels in the order to show: a table, or a file with "
        "the columns `code` and `label`.",
    )
    series: SeriesSettings = Field(default_factory=SeriesSettings)
    follow_up: FollowUpSettings | None = None
    quality: QualitySettings = Field(default_factory=QualitySettings)
    report: ReportSettings = Field(default_factory=ReportSettings)
    expectations: list[UserExpectation] = Field([])
    schedule: ScheduleSettings = Field(default_factory=ScheduleSettings)
    simulate: SimulateSettings = Field(default_factory=SimulateSettings)

    @field_validator("estimates", mode="wrap")
    @classmethod
    def _listed_variables(cls, entries: Any, validate: Any, info: ValidationInfo) -> list[Estimate]:
        return one_variable_each(entries, validate, info.data.get("variables", ()))

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        if self.frame is None and self.sample.design not in ("given", "respondents"):
            raise ValueError(
                "there is no [frame] to draw from; add one with `file` and `id`, "
                'or use design = "given" or "respondents"'
            )
        check_previous(self)
        for section in (*vars(self).values(), *self.variables.values(), *self.estimates):
            if isinstance(section, Section) and hasattr(section, "check"):
                section.check(self)
        if self.sample.design == "respondents":
            check_respondents(self)
        if "outcome" in columns_of(self._domains()):
            raise ValueError(
                "`by`, `where`, `classes` or `applies_to` names the column 'outcome', but that name is kept for the "
                'response outcome; give the column another, with rename = { outcome = "new name" }'
            )
        if both := sorted(set(self.frame_numbers()) & set(self.model_categories())):
            raise ValueError(
                f"the frame column {both[0]!r} is used both as a number and as a category; "
                "add a copy of the column to the frame, and use one for each"
            )
        return self

    def frame_numbers(self) -> list[str]:
        """The frame's columns that are read as numbers. All others are text."""
        given = self.sample.file_numbers() if self.frame is None else []
        in_models = [term.number for term in (*self._predictors(), *self._frame_terms()) if term.number]
        in_models = [name for name in in_models if not previous_of(name)]
        beside = [*(v.auxiliary for v in self.variables.values()), *(figure.denominator for figure in self.estimates)]
        in_models += [name for name in beside if name and name not in self.variables]
        checked = {own.column for own in self.expectations if own.table == "frame" and own.compares_numbers}
        checked -= {"id", *self.model_categories(), *self.sample.frame_categories()}
        return sorted({*self.sample.frame_numbers(), *given, *in_models, *filter(None, checked)})

    def frame_columns(self) -> list[str]:
        """Every column that the frame must have, the id aside."""
        contact = [*self.sample.contact, *(self.follow_up.contact if self.follow_up else [])]
        named = {*self.frame_numbers(), *self.model_categories()} - set(self.call_records())
        return sorted({*named, *self.sample.frame_categories(), *contact, *self.disclosure.frame_columns()})

    def call_records(self) -> list[str]:
        """The variables that predict response. They are read from the returns, unless the frame has them too."""
        needed = {*self.sample.frame_numbers(), *(name for term in self._frame_terms() for name in term.columns)}
        return sorted({name for term in self._predictors() for name in term.columns} & self.variables.keys() - needed)

    def model_categories(self) -> list[str]:
        """The frame's columns that models, margins and domains read as categories."""
        either = [name for term in terms(self._domains()) for name in term.categories if name not in self.variables]
        in_models = [name for term in (*self._predictors(), *self._frame_terms()) for name in term.categories]
        return [name for name in (*either, *in_models) if not previous_of(name)]

    def _domains(self) -> list[str]:
        """The terms whose columns are looked for in the returns, and then in the frame."""
        domains = [name for figure in self.estimates for name in (*figure.by, *figure.where)]
        domains += [name for variable in self.variables.values() for name in (*variable.classes, *variable.applies_to)]
        return domains + self.editing.filters() + (self.follow_up.by if self.follow_up else [])

    def _predictors(self) -> list[Term]:
        found = terms(self.propensity.categories, self.propensity.numbers)
        return found + terms(self.quality.categories or [], self.quality.numbers or [])

    def _frame_terms(self) -> list[Term]:
        found = terms(self.follow_up.cells or [] if self.follow_up else [])
        margins = terms(self.weighting.categories, self.weighting.numbers)
        if not self.weighting.outside:
            return found + margins
        # With totals from a file, a name is the frame's only if the returns do not have it.
        for term in margins:
            categories = tuple(name for name in term.categories if name not in self.variables)
            found.append(Term(term.text, categories, None if term.number in self.variables else term.number))
        return found
