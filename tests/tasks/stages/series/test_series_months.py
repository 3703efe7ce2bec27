"""A monthly survey with one wave and three years of history, and a warehouse from before there were series."""

import tarfile

import numpy as np
import pandas as pd
import pytest

from support import shops
from support.quarters import export
from support.reference import absent
from support.surveys import run, write
from support.write_format import FORMATS
from surveywave.data_contracts.waves import Period
from surveywave.errors import SettingsError
from surveywave.tasks.stages.series import x13_program

WAVE, SPAN = "2026-03", "2023-01..2026-03"
MONTHS = [str(Period.parse("2023-04", "monthly") + step) for step in range(35)]
SEASON = 1 + 0.2 * np.sin(np.arange(35) * np.pi / 6)
MEDIAN = '[[estimates]]\nstatistic = "quantile"\nvariable = "sales"\nq = 0.5\n'


def settings(over_time='over_time = "sum"', series=""):
    return f'{shops.SETTINGS}{over_time}\n{MEDIAN}[series]\nhistory = "history.csv"\n{series}'


@pytest.fixture(scope="module")
def folder(tmp_path_factory, own_contract_only):
    folder = tmp_path_factory.mktemp("months")
    values = 20_000 * SEASON * np.random.default_rng(3).lognormal(0, 0.01, 35)
    write(folder, {"history.csv": pd.DataFrame({"wave": MONTHS, "statistic": "total", "estimate": values, "se": 400})})
    shops.start(folder, WAVE, settings())
    run(folder, WAVE, until="series")
    return folder


def totals(table, adjustment="none"):
    return table.query("statistic == 'total' and by.isna() and adjustment == @adjustment").set_index("period")


@pytest.mark.parametrize(("over_time", "months"), [("sum", 1), ("mean", 3)])
def test_a_quarter_is_made_of_its_three_months(folder, over_time, months):
    write(folder, {"survey.toml": settings(f'over_time = "{over_time}"')})
    single, found = (totals(export(folder, SPAN, per=per, unsuppressed=True)) for per in (None, "quarter"))
    sums = single["estimate"].to_numpy().reshape(-1, 3).sum(axis=1)
    assert found.index[[0, -1]].tolist() == ["2023-Q2", "2026-Q1"]
    assert found["estimate"].to_numpy() == pytest.approx(sums / months)
    assert found["se"].iloc[-1] == pytest.approx(np.sqrt(2 * 400**2 + single["se"].iloc[-1] ** 2) / months)
    assert found["relative_change"].iloc[-1] == pytest.approx(sums[-1] / sums[-2] - 1)
    assert found["year_relative_change"].iloc[-1] == pytest.approx(sums[-1] / sums[-5] - 1)


def test_only_a_total_is_summed(folder):
    write(folder, {"survey.toml": settings().replace("q = 0.5", 'q = 0.5\nover_time = "sum"')})
    with pytest.raises(SettingsError, match="a quantile does not add up over time"):
        export(folder, SPAN)


def test_a_quantile_is_rounded_as_it_is_published(folder):
    write(folder, {"survey.toml": settings()})
    shown, published, exact = (
        export(folder, WAVE, name).query("q == 0.5")["estimate"].item() for name in ("series", "published", "estimates")
    )
    assert shown == published != exact


def test_three_years_are_enough_for_x13(folder):
    if not x13_program():
        absent("needs X-13ARIMA-SEATS (x13as_ascii) on PATH")
    write(folder, {"survey.toml": settings(series='seasonal = "x13"')})
    said = []
    adjusted = totals(export(folder, SPAN, said=said), "seasonal")["estimate"]
    assert adjusted.iloc[:30].to_numpy() == pytest.approx(20_000, rel=0.06)
    assert any("airline model" in text for text in said)


def test_a_release_from_before_there_were_series_gives_one_without_being_run(tmp_path):
    with tarfile.open(FORMATS / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    released = pd.read_parquet(tmp_path / "tables" / "2026-01.1.estimates.parquet")
    assert export(tmp_path / "survey", "2026-01", unsuppressed=True)["estimate"].equals(released["estimate"])
    with pytest.raises(SettingsError, match="made before surveywave gave series"):
        export(tmp_path / "survey", "2026-01", release=1)
