"""[quality]: the indicators' response model, and the thresholds of the verdict."""

from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from .section import MOST_UNITS, Categories, Numbers, Positive, Section, Share

if TYPE_CHECKING:
    from .survey import Settings


class QualitySettings(Section):
    model: Literal["logit", "probit", "linear", "reciprocal", "population", "tree"] = Field(
        "logit", description="The response model behind the R-indicator."
    )
    categories: Categories | None = Field(None, description="Its categories. Default: the propensity's predictors.")
    numbers: Numbers | None = Field(None, description="Its numbers. Default: the propensity's predictors.")
    weight: Literal["design", "size"] = Field("design", description="`size` asks how well size is represented.")
    errors: Literal["linearised", "bootstrap", "jackknife"] | None = Field(
        None, description="How the indicators' standard errors are found. Default: linearised; bootstrap for a tree."
    )
    replicates: int = Field(200, ge=40, le=10_000, description="The number of bootstrap samples or jackknife groups.")
    min_class_size: int = Field(
        50, ge=2, le=MOST_UNITS, description="The fewest units in a class of the indicators' tree."
    )
    eligibility_rate: Share | None = Field(None, description="AAPOR's e. Default: the rate among resolved units.")
    min_response_rate: Share | None = Field(None, description="A lower response rate turns the verdict.")
    min_r_indicator: Share | None = Field(None, description="An R-indicator wholly below this turns the verdict.")
    max_cv: Positive | None = Field(None, description="A headline figure with a larger CV turns the verdict.")
    max_imputed_share: Share = Field(0.25, description="A headline with a larger imputed share turns the verdict.")

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        tree = self.model == "tree"
        if tree and self.errors not in (None, "bootstrap"):
            raise ValueError(f'a tree has no {self.errors} errors; use errors = "bootstrap"')
        # Values are compared, since stored settings are read back with their defaults written out.
        defaults = type(self).model_fields
        if not tree and self.min_class_size != defaults["min_class_size"].default:
            raise ValueError('`min_class_size` is for a tree; set model = "tree", or remove it')
        if not tree and self.errors in (None, "linearised") and self.replicates != defaults["replicates"].default:
            raise ValueError('linearised errors use no `replicates`; set errors = "bootstrap", or remove it')
        return self

    def predictors(self, settings: "Settings") -> tuple[str, list[str], list[str]]:
        """The section that names the model's predictors, its categories and its numbers."""
        if self.categories is None and self.numbers is None:
            return "propensity", settings.propensity.categories, settings.propensity.numbers
        return "quality", self.categories or [], self.numbers or []

    def check(self, settings: "Settings") -> None:
        if self.weight == "size" and not settings.sample.size:
            raise ValueError('[quality] weight = "size" needs a size; name the frame\'s column in [sample] `size`')
        if self.model == "population" and settings.frame is None:
            raise ValueError("[quality] the population-based model needs the population; add a [frame]")
        if self.model == "population" and not any(self.predictors(settings)[1:]):
            raise ValueError("[quality] the population-based model needs predictors; set `categories` or `numbers`")
