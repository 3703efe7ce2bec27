"""What the weights stage reads."""

from surveywave.data_contracts.settings.survey import Settings
from surveywave.tasks.stage import Files, Needs, Stage
from surveywave.terms import columns_of

# What `load_chain` reads; a stage that calls it declares these.
CHAIN_TABLES = ("chain_units", "chain_matrices", "chain_spec")


def needs(settings: Settings) -> Needs:
    weighting, propensity = settings.weighting, settings.propensity
    keys = ("type", "values", "applies_to", "classes", "source", "breaks", "labels", "recode")
    on_returns = [f"variables.*.{key}" for key in keys] if weighting.totals else []
    return Needs(
        settings=["propensity", "weighting", "responses.member", "follow_up.alpha", *on_returns],
        tables=["sample", "strata", "population", "sample_frame", "responses", "outcomes", "manual", "phases"],
        frame=columns_of([*weighting.categories, *propensity.categories], [*weighting.numbers, *propensity.numbers]),
        facts=["sample", "follow-up"],
        files={"totals": Files(weighting.totals)} if weighting.totals else {},
    )


STAGE = Stage("weights", version=1, after=("propensity", "follow-up"), needs=needs)
