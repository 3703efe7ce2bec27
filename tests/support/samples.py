"""Surveys that go no further than their sample."""

import numpy as np
import pandas as pd

from support import surveys


def settings(sample, top="seed = 0", frame='[frame]\nfile = "frame.csv"\nid = "unit"', more=""):
    """survey.toml with the lines of [sample] separated by semicolons."""
    lines = sample.replace("; ", "\n")
    returns = '[responses]\nfiles = "responses/{wave}/*.csv"\nid = "unit"\n[variables]\ny = "number"'
    return f'name = "Test"\n{top}\n{frame}\n[sample]\n{lines}\n{returns}\n{more}\n'


def draw(folder, frame, sample, wave=surveys.WAVE, request=None, **options):
    surveys.write(folder, {"survey.toml": settings(sample, **options), "frame.csv": frame})
    return surveys.run(folder, wave, until="sample", **(request or {}))


def firms(count=600, seed=0, spread=1.2):
    rng = np.random.default_rng(seed)
    size = np.round(rng.lognormal(4, spread, count), 2)
    return pd.DataFrame(
        {
            "unit": [f"u{number:06}" for number in range(count)],
            "size": size,
            "region": rng.choice(["east", "north", "south"], count, p=[0.5, 0.3, 0.2]),
            "kind": rng.choice(["a", "b"], count),
            "sales": np.round(size * rng.lognormal(0, 0.4, count), 2),
        }
    )


def sized(*sizes):
    return pd.DataFrame({"unit": list("ABCDEFGHIJKL"[: len(sizes)]), "size": sizes})


def notes(snapshot):
    return {note.code: note for note in snapshot.notes("sample")}
