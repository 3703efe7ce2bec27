"""Every number in survey.toml has a least and a greatest value, so that a slip is refused before any work is done."""

import pytest

from support import shops
from support.commands import call
from support.surveys import WAVE, write
from surveywave.data_contracts.settings.survey import Settings


def numbers(schema, definitions, place):
    """Each numeric schema at any depth, with the name of its setting."""
    if isinstance(schema, list):
        for part in schema:
            yield from numbers(part, definitions, place)
    elif isinstance(schema, dict):
        if "$ref" in schema:
            yield from numbers(definitions[schema["$ref"].rpartition("/")[2]], definitions, place)
        if schema.get("type") in ("integer", "number") and not {"enum", "const"} & schema.keys():
            yield place, schema
        for name, part in schema.get("properties", {}).items():
            yield from numbers(part, definitions, f"{place}.{name}".lstrip("."))
        for key in ("anyOf", "oneOf", "allOf", "items", "prefixItems", "additionalProperties"):
            yield from numbers(schema.get(key), definitions, place)


def test_every_numeric_setting_has_both_bounds():
    whole = Settings.model_json_schema()
    found = list(numbers(whole, whole["$defs"], ""))
    assert {"seed", "sample.n", "disclosure.cv_bands", "variables.breaks"} < {place for place, _ in found}
    ends = ({"minimum", "exclusiveMinimum", "ge", "gt"}, {"maximum", "exclusiveMaximum", "le", "lt"})
    assert sorted({place for place, schema in found if not all(end & schema.keys() for end in ends)}) == []


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("n = 80", "n = 80\nwaves_in_sample = 100000000000000000000", "sample.waves_in_sample: should be less than"),
        (
            "[weighting]",
            '[propensity]\nmodel = "logit"\ncategories = ["trade"]\nclasses = 1000000000\n[weighting]',
            "propensity.classes: should be less than or equal to 10000",
        ),
    ],
)
def test_a_number_past_its_bound_is_refused_before_anything_is_written(tmp_path, old, new, said):
    write(tmp_path, {"survey.toml": shops.SETTINGS.replace(old, new)})
    result = call("run", WAVE, "--survey", tmp_path)
    assert result.returncode == 2 and said in " ".join(result.stderr.split())
    assert [path.name for path in tmp_path.iterdir()] == ["survey.toml"]
