"""Playing the field office for three waves: the frame goes in, the sample comes out, and returns go in."""

import os
import time
from collections.abc import Callable, Mapping
from importlib.resources import files
from pathlib import Path

import pandas as pd

from surveywave.tasks.engine.runner import Order
from surveywave.tasks.engine.snapshot import Snapshot
from surveywave.tasks.files.atomic import write_whole

from ..errors import SettingsError
from .business import Retailers
from .world import WAVES, World, batches

Run = Callable[[str, Order], Snapshot]


def write_settings(folder: Path, world: World) -> None:
    """A folder that this demo has written before is taken up where it stands; no other is touched."""
    text = (files("surveywave.demo") / "templates" / world.settings).read_bytes()
    path = folder / "survey.toml"
    if path.is_file() and path.read_bytes().splitlines()[:2] == text.splitlines()[:2]:
        return
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise SettingsError(str(folder), "it is not empty", "name a new folder, as in `surveywave demo my-demo`")
    write_whole(path, text)


def play(folder: Path, world: World, run: Run, waves: tuple[str, ...] = WAVES) -> None:
    for wave in waves:
        _deliver(folder, world.files(wave))
        sample = run(wave, Order(until="sample")).table("sample")
        _deliver(folder, batches(wave, world.returns(wave, sample["id"])))
        if isinstance(world, Retailers) and not (folder / (decided := f"manual/{wave}/review.csv")).exists():
            _deliver(folder, {decided: world.decisions(wave, run(wave, Order(until="editing")).table("review"))})
        if isinstance(world, Retailers) and wave == WAVES[-1]:
            stored = run(wave, Order(until="responses"))
            if not stored.has("follow_up"):
                stored = run(wave, Order(until="follow-up", request={"follow_up": True}))
            _deliver(folder, batches(wave, world.followed_up(wave, stored.table("follow_up")["id"]), last="follow-up"))
        run(wave, Order())


def against_truth(world: World, snapshot: Snapshot) -> pd.DataFrame:
    """The figures whose truth is known, with their change on the wave before: estimates, intervals and true values."""
    truth, before = world.truth(snapshot.wave), str(snapshot.period + -1)
    earlier = world.truth(before) if before in WAVES else {}
    estimates = snapshot.table("estimates").query("category.isna() or category == 'yes'")
    changes = snapshot.table("changes").query("category.isna() or category == 'yes'")
    rows = []
    for (name, domain), value in truth.items():
        level = _figure(estimates, name, domain).iloc[0]
        row = {"name": name, "domain": domain, "statistic": level["statistic"], "true": value}
        row |= level[["estimate", "lower", "upper"]].to_dict()
        for _, change in _figure(changes[changes["base_wave"] == before], name, domain).iterrows():
            row |= {"change": change["change"], "change_lower": change["lower"], "change_upper": change["upper"]}
            row["true_change"] = value - earlier[name, domain]
        rows.append(row)
    return pd.DataFrame(rows)


def _figure(table: pd.DataFrame, name: str, domain: str | None) -> pd.DataFrame:
    return table[(table["name"] == name) & (table["domain"].isna() if domain is None else table["domain"] == domain)]


def _deliver(folder: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        if not (path := folder / name).exists():
            write_whole(path, table.to_csv(index=False, lineterminator="\n").encode())
            os.utime(path, (time.time() - 60,) * 2)  # it is complete, so the run need not wait for it
