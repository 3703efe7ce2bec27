"""Totals where no population size fixes the sum of the weights."""

from collections.abc import Sequence

from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.data_contracts.suites.weights import WeightsFacts
from surveywave.errors import SettingsError
from surveywave.estimation.figures.domains import Figure
from surveywave.notes import Note
from surveywave.wording import shortened

from ...engine.snapshot import Inputs


def within_scale(inputs: Inputs, figures: Sequence[Figure]) -> tuple[Sequence[Figure], list[Note]]:
    """The figures that the weights can bear. Respondents' totals would be those of the respondents themselves."""
    totals = shortened(list(dict.fromkeys(figure.variable for figure in figures if figure.description.adds_up)))
    if not (totals and inputs.facts(WeightsFacts).get("sample_scale")):
        return figures, []
    if inputs.facts(SampleFacts)["design"] != "respondents":
        text = (
            f"The margins are percentages of the design weights' own sum, which the totals of {totals} take as the "
            "population's exact size. Set `population` in [weighting]."
        )
        return figures, [Note("population_estimated", text, "warning")]
    if inputs.settings.estimates:
        what = f"a total of {totals} needs the size of the population, which respondents alone do not give"
        fix = "set `population` in [weighting], or ask for a proportion or a mean"
        raise SettingsError("survey.toml, [[estimates]]", what, fix)
    return [figure for figure in figures if not figure.description.adds_up], []
