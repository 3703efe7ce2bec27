"""What a survey of respondents only cannot have: a frame, nonrespondents, or the same people twice."""

from typing import TYPE_CHECKING

from surveywave.statistic_table import STATISTICS
from surveywave.terms import columns_of, previous_of

from .variables import unknown_variable

if TYPE_CHECKING:
    from .survey import Settings


def check_respondents(settings: "Settings") -> None:
    quality = settings.quality.model_dump(exclude_defaults=True)
    domains = [name for figure in settings.estimates for name in (*columns_of(figure.by), *figure.where)]
    modelled = ("model", "categories", "numbers", "weight", "errors", "eligibility_rate", "min_response_rate")
    refused = {
        "[frame]": settings.frame is not None,
        "[propensity]": bool(settings.propensity.model_dump(exclude_defaults=True)),
        "[follow_up]": settings.follow_up is not None,
        "[weighting] composite": settings.weighting.composite is not None,
        **{figure.statistic: True for figure in settings.estimates if STATISTICS[figure.statistic].two_waves},
        **{f"[quality] {name}": name in quality for name in modelled},
        **{name: True for name in domains if previous_of(name)},
        'impute = "previous"': any("previous" in (variable.impute or ()) for variable in settings.variables.values()),
    }
    for name in (name for name, is_set in refused.items() if is_set):
        raise ValueError(
            f'{name} does not apply to design = "respondents", which has only the returns, from new people each '
            "wave; remove it"
        )
    if others := settings.frame_columns():
        raise ValueError(f"there is no frame, and {unknown_variable(others[0], settings.variables)}")
    if settings.quality.min_r_indicator is not None and not (settings.sample.n and settings.weighting.margins()):
        raise ValueError(
            "[quality] min_r_indicator needs an R-indicator; set `targets` in [weighting], and in [sample] `n`, the "
            "number who were invited"
        )
