"""[follow_up]: the subsample of nonrespondents to chase."""

from pydantic import Field

from surveywave.data_contracts.settings.section import Categories, Names, Positive, Section


class FollowUpSettings(Section):
    budget: Positive | None = Field(None, description="What the follow-up may cost.")
    target_cv: Positive | None = Field(None, description="The CV that every domain should reach.")
    variable: Names = Field([], description="The variables whose precision counts. Default: the first number.")
    by: Categories = Field([], description="Columns whose categories are the domains with a target.")
    cells: Categories = Field([], description="Frame columns that split each stratum's nonrespondents into cells.")
    cost: Positive | dict[str, Positive] = Field(1, description="The cost of one case, or a table by cell.")
    response_rate: Positive | dict[str, Positive] = Field(0.6, description="The response expected to the follow-up.")
    margin: float = Field(0.05, ge=0, lt=1, description="Plans for a CV this share below the target.")
    alpha: float = Field(0, ge=0, le=1, description="The share of the propensity estimator in the composite.")
    contact: Names = Field([], description="Frame columns that are copied to the list of cases.")
    day: int | None = Field(None, ge=1, description="`run` draws the follow-up once this day of fieldwork has passed.")
