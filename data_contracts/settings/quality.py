"""[quality]: the indicators' response model, and the thresholds of the verdict."""

from typing import Literal

from pydantic import Field

from surveywave.data_contracts.settings.section import Categories, Numbers, Positive, Section, Share

THRESHOLDS = ("min_response_rate", "min_r_indicator", "max_cv")


class QualitySettings(Section):
    model: Literal["logit", "probit", "linear", "reciprocal", "population", "tree"] = Field(
        "logit", description="The response model behind the R-indicator."
    )
    categories: Categories | None = Field(None, description="Its categories. Default: the propensity's predictors.")
    numbers: Numbers | None = Field(None, description="Its numbers. Default: the propensity's predictors.")
    weight: Literal["design", "size"] = Field("design", description="`size` asks how well size is represented.")
    errors: Literal["linearised", "bootstrap", "jackknife"] | None = Field(
        None, description="How the indicators' standard errors are found. Default: linearised where that exists."
    )
    eligibility_rate: Share | None = Field(None, description="AAPOR's e. Default: the rate among resolved units.")
    min_response_rate: Share | None = Field(None, description="A lower response rate turns the verdict.")
    min_r_indicator: Share | None = Field(None, description="An R-indicator wholly below this turns the verdict.")
    max_cv: Positive | None = Field(None, description="A headline figure with a larger CV turns the verdict.")
