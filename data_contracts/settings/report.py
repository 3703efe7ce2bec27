"""[report]: what the quality report leads with."""

from pydantic import Field

from surveywave.data_contracts.settings.section import Names, Section


class ReportSettings(Section):
    headlines: Names = Field([], description="The names or variables of the headline figures. Default: the first few.")
