"""[propensity]: the response model behind the weights."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from .sample import ORDERED
from .section import MOST_UNITS, Categories, Numbers, Section

Model = Literal["uniform", "groups", "logit", "probit", "linear", "reciprocal", "population", "tree"]

_REGRESSIONS = ("logit", "probit", "linear", "reciprocal")
_FITTED = (*_REGRESSIONS, "population", "tree")

# The models that each setting applies to, where that is not all of them.
_MODELS = {
    "categories": ("groups", *_FITTED),
    "composite": ("groups", *_FITTED),
    "numbers": _FITTED,
    "classes": _REGRESSIONS,
    "min_class_size": ("tree",),
    "variance_type": ("uniform", "groups"),
}


class PropensitySettings(Section):
    model: Model = Field("uniform", description="The response model.")
    categories: Categories = Field([], description="Frame columns that predict response as categories.")
    numbers: Numbers = Field([], description="Frame columns that predict response as numbers.")
    weighted: bool = Field(False, description="Fits the model with the design weights, as `population` always is.")
    classes: int | None = Field(
        None, ge=2, le=10_000, description="Replaces propensities by the rates of this many classes."
    )
    floor: float | None = Field(None, gt=0, lt=1, description="The least propensity that a weight may rest on.")
    min_class_size: int = Field(50, ge=2, le=MOST_UNITS, description="The fewest units in a leaf of the tree.")
    variance_type: Literal[1, 2] = Field(1, description="Rosén and Lundqvist's variance type, for uniform and groups.")
    composite: bool = Field(False, description="Moves each figure towards the uniform model's, where they agree.")

    @model_validator(mode="after")
    def _fits_the_model(self) -> Self:
        chosen = self.model_dump(exclude_defaults=True)
        for name, models in _MODELS.items():
            if name in chosen and self.model not in models:
                choices = " or ".join(f'"{model}"' for model in models)
                raise ValueError(
                    f'{name} does not apply to model = "{self.model}"; remove it, or set model = {choices}'
                )
        if self.model == "groups" and not self.categories:
            raise ValueError('response groups need categories; name them, or use model = "uniform" for the strata')
        if (self.model == "tree" or self.classes) and not (self.categories or self.numbers):
            raise ValueError("classes are formed from predictors, and there are none; set `categories` or `numbers`")
        return self

    def check(self, settings: Any) -> None:
        if self.model == "population" and settings.frame is None:
            raise ValueError(
                '[propensity] model = "population" takes its means from the frame, and there is none; '
                "add [frame], or calibrate to totals from a file"
            )
        if self.composite and settings.follow_up:
            raise ValueError("[propensity] composite does not apply with [follow_up]; remove it, and see `alpha` there")
        sample = settings.sample
        if self.variance_type == 2 and (self.weighted or sample.cluster or sample.design not in ORDERED):
            raise ValueError(
                "[propensity] variance_type is for unweighted response groups in an order sample of single units; "
                "remove it"
            )
