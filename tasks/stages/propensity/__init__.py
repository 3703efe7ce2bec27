"""The declaration of the propensity stage."""

from collections.abc import Sequence
from dataclasses import replace

from surveywave.data_contracts.settings.survey import Settings
from surveywave.terms import columns_of, previous_of

from ...engine.stage import Needs, Stage
from ..responses import QUESTIONNAIRE

# An earlier wave's answers; the last two serve for a wave that was stored before there was an editing stage.
_ANSWERS = ("responses", "editing", "sample", "frame")


def predictor_needs(needs: Needs, settings: Settings, columns: Sequence[str]) -> Needs:
    """`needs` with all that `unit_values` reads for these columns."""
    present = [name for name in columns if not previous_of(name)]
    needs = replace(needs, frame=list(dict.fromkeys([*needs.frame, *present])))
    if any(name in settings.variables for name in present):
        needs = replace(
            needs, settings=[*needs.settings, *QUESTIONNAIRE], tables=[*needs.tables, "responses", "manual"]
        )
    if len(present) < len(columns):
        needs = replace(
            needs, settings=[*needs.settings, "variables.*.type"], earlier={**needs.earlier, "previous": _ANSWERS}
        )
    return needs


def needs(settings: Settings) -> Needs:
    own = Needs(
        settings=["propensity", "weighting.take_all"],
        tables=["sample", "population", "sample_frame", "outcomes"],
        facts=["sample"],
        seed=False,
    )
    return predictor_needs(own, settings, columns_of(settings.propensity.categories, settings.propensity.numbers))


STAGE = Stage("propensity", version=1, after=("responses",), needs=needs, exports={"propensities": None})
