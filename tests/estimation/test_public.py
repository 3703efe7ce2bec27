import re
from pathlib import Path

import surveywave
from surveywave import estimation

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")


def test_the_manual_lists_exactly_the_public_names_and_each_can_be_called():
    listed = {name for row in re.findall(r"^\| (`.*?) \|", PAGE, re.MULTILINE) for name in re.findall(r"\w+", row)}
    assert listed == set(estimation.__all__)
    assert all(callable(getattr(estimation, name)) for name in estimation.__all__)
    assert all(getattr(surveywave, name) for name in surveywave.__all__)


def test_the_manuals_example_estimates_its_population():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    total, frame = names["figures"].iloc[0], names["frame"]
    assert abs(total.estimate - frame.sales.sum()) < 4 * total.se < 0.1 * total.estimate
    assert abs(names["r"].value - 0.8) < 4 * names["r"].se  # rates of 0.6 and 0.8 in two equal halves
