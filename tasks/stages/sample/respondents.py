"""The stand-in for a sample where there are only respondents."""

import numpy as np
import pyarrow as pa

from surveywave.data_contracts.suites.sample import SampleFacts

from ...engine.snapshot import Inputs
from ...engine.stage import Result
from .tables import sample_counts, sample_table, size_summary


def respondents_sample(inputs: Inputs) -> Result:
    """Everyone in the returns, with weight 1 and no finite population correction. The weights stage sets the scale."""
    frame = inputs.arrow("frame", ["id"])
    ones, zeros, labels = np.ones(len(frame)), np.zeros(len(frame), dtype=np.int64), pa.array(["all"])
    sample = sample_table(
        ids=frame["id"], stratum=labels.take(zeros), size=ones, probability=ones, fpc=ones, centring=ones
    )
    strata = {
        "stratum": labels,
        "units": [len(frame)],
        "size_total": [ones.sum()],
        **sample_counts(sample, labels),
        "planned": [len(frame)],
        "expected": [ones.sum()],
        **size_summary(zeros, ones, 1),
    }
    return Result(
        tables={
            "sample": sample.append_column("reserve", pa.array(zeros)),
            "strata": pa.table(strata),
            "sample_frame": frame,
        },
        facts=SampleFacts(allocation=None, sizes_replaced=0),
    )
