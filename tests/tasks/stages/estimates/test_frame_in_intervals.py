"""The stage tells the intervals what the frame holds."""

import numpy as np
import pandas as pd

from support import samples, surveys


def test_a_domain_whose_small_units_were_not_drawn_is_flagged(tmp_path):
    """Half of the north's units are so small that a sample is all but sure to have none of them."""
    number = np.arange(1200)
    frame = pd.DataFrame({"unit": number.astype(str), "region": np.where(number < 600, "north", "south")})
    frame["size"] = np.where(number < 300, 0.0001, 10)
    figure = '[[estimates]]\nstatistic = "quantile"\nq = 0.5\nvariable = "y"\nby = "region"'
    toml = samples.settings('design = "pareto"; size = "size"; n = 150', more=figure)
    surveys.write(tmp_path, {"survey.toml": toml, "frame.csv": frame})
    drawn = surveys.run(tmp_path, until="sample").table("sample")["id"]
    returns = pd.DataFrame({"unit": drawn, "y": 1000 + drawn.astype(int) % 97})
    surveys.write(tmp_path, {"responses/2026-01/a.csv": returns})
    table = surveys.run(tmp_path, until="estimates").table("estimates")
    assert table["flag"].fillna("").tolist() == ["interval_unreliable", "interval_unreliable", ""]
    assert table["grade"].tolist() == ["E", "E", "A"]
