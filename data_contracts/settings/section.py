"""What every section of survey.toml shares."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from surveywave.terms import category_term, number_term


class Section(BaseModel):
    """A table of survey.toml. A validator's ValueError reaches the user as "what is wrong; what to do"."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True, defer_build=True)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _label(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


def _category(text: str) -> str:
    return category_term(text).text


def _number(text: str) -> str:
    return number_term(text).text


Name = Annotated[str, Field(min_length=1)]
Label = Annotated[str, BeforeValidator(_label)]
Rate = Annotated[float, Field(gt=0, le=1)]
Share = Annotated[float, Field(ge=0, le=1)]
# Releases store their settings and read them back, so these bounds may be widened but never narrowed.
LARGEST, MOST_UNITS = 1e100, 1_000_000_000
Positive = Annotated[float, Field(gt=0, le=LARGEST)]
Amount = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Limit = Annotated[float, Field(ge=-1e308, le=1e308)]  # only ever compared with, so it may stand for no limit
Count = Annotated[int, Field(gt=0, le=MOST_UNITS)]

# A list of one may be written without its brackets.
Names = Annotated[list[Name], BeforeValidator(_listed)]
Labels = Annotated[list[Label], BeforeValidator(_listed)]
Categories = Annotated[list[Annotated[str, AfterValidator(_category)]], BeforeValidator(_listed)]
Numbers = Annotated[list[Annotated[str, AfterValidator(_number)]], BeforeValidator(_listed)]
