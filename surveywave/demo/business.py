"""Retailers: skewed in size, opening and closing, and less apt to answer when they are small or in the north."""

import numpy as np
import pandas as pd
from scipy.special import expit

from .history import published_before
from .world import BATCH_DAYS, SEED, WAVES, generator

UNITS = 15_000
REGIONS = {"North": 0.14, "East": 0.30, "South": 0.24, "West": 0.20, "Central": 0.12}
RELUCTANCE = {"North": 0.7, "East": -0.2, "South": 0.0, "West": 0.25, "Central": -0.1}
GROWTH = (1.0, 1.004, 1.035)  # of sales, from January


class Retailers:
    settings = "business.toml"

    def __init__(self) -> None:
        random = np.random.default_rng(SEED)
        turnover = np.exp(random.normal(6.4, 1.25, UNITS))
        staff = np.ceil(turnover / 180 * np.exp(random.normal(0, 0.35, UNITS))).astype(int)
        small = staff < 5  # only small businesses open and close
        online = random.random(UNITS) < expit(-1.0 + 0.5 * np.log(staff))
        self.units = pd.DataFrame(
            {
                "region": random.choice(list(REGIONS), UNITS, p=list(REGIONS.values())),
                "size_class": pd.cut(staff, [0, 4, 19, np.inf], labels=["1-4", "5-19", "20 or more"]).astype(str),
                "staff": staff,
                "turnover": turnover.round(),
                "opens": random.choice(3, UNITS, p=[0.984, 0.008, 0.008]) * small,
                "closes": np.where(small, random.choice([0, 1, 2, 9], UNITS, p=[0.008, 0.008, 0.008, 0.976]), 9),
                "level": turnover / 12 * np.exp(random.normal(0, 0.22, UNITS)),
                "web_share": online * random.beta(2, 6, UNITS),
                "habit": random.random(UNITS),
            },
            index=pd.Index([f"{number:06}" for number in range(1, UNITS + 1)], name="unit"),
        )

    def files(self, wave: str) -> dict[str, pd.DataFrame]:
        month = self._month(wave)
        known = month["opens"] == 0
        frame = month[["region", "size_class", "staff"]].assign(
            turnover=month["turnover"].where(known).astype("Int64"),
            last_year=month["turnover"].where(known, month["staff"] * 150).astype(int),
            phone="555-" + month.index,
        )
        earlier = published_before(month.query("not closed")) if wave == WAVES[0] else {}
        return {f"frames/{wave}.csv": frame.reset_index(), **earlier}

    def returns(self, wave: str, sampled: pd.Series) -> pd.DataFrame:
        units, random = self._month(wave).loc[sampled], generator(wave, 1)
        n = len(units)
        willing = expit(0.45 + 0.33 * np.log(units["staff"]) - units["region"].map(RELUCTANCE))
        # Most businesses that did not answer last month do not answer this month either.
        answers = np.where(random.random(n) < 0.7, units["habit"], random.random(n)) < willing
        outcome = np.select(
            [units["closed"], answers, random.random(n) < 0.3], ["ineligible", "complete", "refusal"], ""
        )
        rows = _answers(units, outcome).assign(day=np.minimum(random.geometric(0.09 + 0.1 * willing), BATCH_DAYS[-1]))
        rows.loc[(random.random(n) < 0.02) & (outcome == "complete"), ["sales", "web_sales"]] = np.nan
        rows = rows[outcome != ""]
        # A few send euros for thousands and put it right later, and one sends a wrong id.
        early = rows[(rows["day"] < BATCH_DAYS[0]) & rows["sales"].notna()]
        slips = early.iloc[:4].assign(sales=lambda wrong: wrong["sales"] * 1000)
        rows.loc[slips.index, "day"] += 8
        _spoil(rows, rows.index[(rows["day"] > BATCH_DAYS[0]) & rows["web_sales"].notna()].difference(slips.index))
        return pd.concat([rows, slips, early.iloc[4:5].assign(unit="999999")], ignore_index=True)

    def followed_up(self, wave: str, selected: pd.Series) -> pd.DataFrame:
        units, random = self._month(wave).loc[selected], generator(wave, 2)
        outcome = np.where(random.random(len(units)) < 0.7, "complete", "refusal")
        return _answers(units, outcome).assign(day=random.integers(22, 28, len(units)))

    def decisions(self, wave: str, review: pd.DataFrame) -> pd.DataFrame:
        """What an editor makes of the open values, after asking each business."""
        rows, month = review[review["state"] == "open"], self._month(wave)
        true = np.array([month.loc[unit, name] for unit, name in zip(rows["id"], rows["variable"], strict=True)])
        right = np.isclose(true, rows["used"])
        return rows[["id", "variable", "returned", "expected", "why"]].assign(
            decision=np.where(right, "confirm", "correct"),
            value=np.where(right, np.nan, true),
            reason=np.where(right, "The business confirmed it", "The business gave the right value"),
            editor="demo",
        )

    def truth(self, wave: str) -> dict[tuple[str, str | None], float]:
        month = self._month(wave).query("not closed")
        by_region = month.groupby("region")["sales"].sum()
        return {
            ("Retail sales", None): month["sales"].sum(),
            **{("Retail sales", str(region)): total for region, total in by_region.items()},
            ("Online share of sales", None): month["web_sales"].sum() / month["sales"].sum(),
        }

    def _month(self, wave: str) -> pd.DataFrame:
        """The register learns of a closure a month late."""
        number = WAVES.index(wave)
        sales = self.units["level"] * GROWTH[number] * np.exp(generator(wave, 0).normal(0, 0.07, UNITS))
        month = self.units.assign(
            sales=sales.round(1),
            web_sales=(sales * self.units["web_share"] * (1 + 0.02 * number)).round(1),
            closed=self.units["closes"] == number,
        )
        return month[(month["opens"] <= number) & (month["closes"] >= number)]


def _spoil(rows: pd.DataFrame, among: pd.Index) -> None:
    """Errors that nobody puts right unasked: euros for thousands, zeros too many, and two fields swapped."""
    amounts, chosen = ["sales", "web_sales"], among[::7]
    for units, factor in ((chosen[:5], 1000), (chosen[5:9], 100), (chosen[9:11], 10)):
        rows.loc[units, amounts] = (rows.loc[units, amounts] * factor).round(1)
    rows.loc[chosen[11:13], amounts] = rows.loc[chosen[11:13], amounts[::-1]].to_numpy()


def _answers(units: pd.DataFrame, outcome: np.ndarray) -> pd.DataFrame:
    answered, online = outcome == "complete", units["web_share"] > 0
    return pd.DataFrame(
        {
            "outcome": outcome,
            "sales": units["sales"].where(answered),
            "online": online.map({True: "yes", False: "no"}).where(answered),
            "web_sales": units["web_sales"].where(answered & online),
        }
    ).reset_index()
