"""[[estimates]] and [disclosure]: the figures, and the rules that flag them."""

from typing import Literal

from pydantic import Field

from surveywave.data_contracts.settings.section import Categories, Labels, Name, Section, Share


class Estimate(Section):
    statistic: Literal["total", "mean", "ratio", "proportion", "quantile"] = Field(description="What is estimated.")
    variable: Name = Field(description="A name from `[variables]`.")
    denominator: Name | None = Field(None, description="The variable below the line of a ratio.")
    q: Share | list[Share] | None = Field(None, description="The quantile or quantiles, such as 0.5.")
    by: Categories = Field([], description="Columns whose categories are domains, besides the whole population.")
    where: dict[str, Labels] = Field({}, description="Restricts the figure to rows with these categories.")
    name: Name | None = Field(None, description="Tells the figure from others of the same variable.")
    of: Literal["members", "units"] | None = Field(None, description="Whether members or units are counted.")


class DisclosureSettings(Section):
    min_contributors: int = Field(4, ge=1, description="A cell with fewer contributors is confidential.")
    largest: int = Field(2, ge=1, description="How many of a cell's largest contributors the dominance rule adds up.")
    dominance: Share = Field(0.85, description="A cell is confidential if those make up more than this share.")
    p: Share | None = Field(None, description="The p% rule, as a share, in addition.")
