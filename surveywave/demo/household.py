"""Persons at addresses in small areas. Only the addresses are in a frame; the persons are known as totals."""

import numpy as np
import pandas as pd
from scipy.special import expit

from .world import BATCH_DAYS, SEED, WAVES, generator

AREAS, USUAL_AREA, ESTATE = 600, 50, 400  # the last two count addresses
REGIONS = {"North": 0.2, "East": 0.35, "South": 0.25, "West": 0.2}
AGE_BANDS = ("15-24", "25-44", "45-64", "65-74")
UNEMPLOYMENT = (0.075, 0.073, 0.066)
STATES = ("employed", "unemployed", "inactive")


class Households:
    settings = "household.toml"

    def __init__(self) -> None:
        random = np.random.default_rng(SEED)
        sizes = np.ceil(USUAL_AREA * random.lognormal(0, 0.4, AREAS)).astype(int)
        sizes[:3] = ESTATE  # so large that they are certain to be drawn
        area = np.repeat(np.arange(AREAS), sizes)
        flat = random.random(len(area)) < random.beta(1, 1.6, AREAS)[area]
        self.addresses = pd.DataFrame(
            {
                "area": [f"A{number:04}" for number in area],
                "region": random.choice(list(REGIONS), AREAS, p=list(REGIONS.values()))[area],
                "dwelling": np.where(flat, "flat", "house"),
                "habit": random.random(len(area)),
                "size": (1 + random.binomial(3, np.where(flat, 0.17, 0.33))) * (random.random(len(area)) > 0.05),
            },
            index=pd.Index([f"{number:06}" for number in range(1, len(area) + 1)], name="address"),
        )
        home = np.repeat(np.arange(len(area)), self.addresses["size"])
        n, female = len(home), random.random(len(home)) < 0.5
        age = np.clip(random.uniform(18, 72, len(area))[home] + random.normal(0, 6, n), 15, 74).astype(int)
        self.persons = pd.DataFrame(
            {
                "address": self.addresses.index[home],
                "age": age,
                "sex": np.where(female, "female", "male"),
                "region": self.addresses["region"].to_numpy()[home],
                "activity": np.select([age < 25, age < 65], [0.55, 0.86], 0.15),
                "will": random.random(n),
                "risk": np.exp(random.normal(-0.2, 0.4, AREAS)[area[home]] + 0.7 * (age < 25) + 0.25 * flat[home]),
                "luck": random.random(n),
                "hours": np.clip(random.normal(np.where(female, 33, 39), 8), 2, 80).round(),
            }
        )
        self.persons.insert(1, "person", self.persons.groupby("address").cumcount() + 1)

    def files(self, wave: str) -> dict[str, pd.DataFrame]:
        band = pd.cut(self.persons["age"], [0, 24, 44, 64, 99], labels=AGE_BANDS).astype(str)
        margins = {"age_band:sex": band + ":" + self.persons["sex"], "region": self.persons["region"]}
        totals = [
            (variable, category, total)
            for variable, values in margins.items()
            for category, total in values.value_counts().sort_index().items()
        ]
        return {
            "frames/addresses.csv": self.addresses[["area", "region", "dwelling"]].reset_index(),
            f"totals/{wave}.csv": pd.DataFrame(totals, columns=["variable", "category", "total"]),
        }

    def returns(self, wave: str, sampled: pd.Series) -> pd.DataFrame:
        homes, random = self.addresses.loc[sampled], generator(wave, 1)
        n = len(homes)
        willing = expit(1.25 - 0.6 * (homes["dwelling"] == "flat") - 0.3 * (homes["region"] == "East"))
        answers = np.where(random.random(n) < 0.7, homes["habit"], random.random(n)) < willing
        outcome = np.select(
            [homes["size"] == 0, answers, random.random(n) < 0.6], ["ineligible", "complete", "refusal"], ""
        )
        visits = pd.DataFrame({"address": homes.index, "outcome": outcome})
        visits["day"] = np.minimum(random.geometric(0.16 * willing), BATCH_DAYS[-1])
        persons = self._month(wave)[["address", "person", "age", "sex", "work", "hours"]].assign(outcome="complete")
        rows = visits[outcome != ""].merge(persons, on=["address", "outcome"], how="left")
        rows.loc[random.random(len(rows)) < 0.01, ["work", "hours"]] = np.nan
        rows.loc[random.random(len(rows)) < 0.03, "hours"] = np.nan
        return rows.astype({"person": "Int64", "age": "Int64", "hours": "Int64"})

    def truth(self, wave: str) -> dict[tuple[str, str | None], float]:
        force = self._month(wave).query("work != 'inactive'")
        unemployed = force["work"] == "unemployed"
        by_sex = unemployed.groupby(force["sex"]).mean()
        return {
            ("Unemployment rate", None): unemployed.mean(),
            **{("Unemployment rate", str(sex)): rate for sex, rate in by_sex.items()},
            ("Weekly hours", None): force["hours"].mean(),
        }

    def flows(self, before: str, wave: str) -> pd.DataFrame:
        """The true number of persons by labour status in one wave, in the rows, and in another."""
        return pd.crosstab(self._month(before)["work"], self._month(wave)["work"]).loc[list(STATES), list(STATES)]

    def _month(self, wave: str) -> pd.DataFrame:
        """Each month some have new luck with work, and some, the unlucky most of all, a new will to look for it."""
        persons = self.persons
        luck, will = persons["luck"].to_numpy(), persons["will"].to_numpy()
        for month in WAVES[1 : WAVES.index(wave) + 1]:
            renewed, fresh = generator(month, 0).random((2, 2, len(persons)))
            will = np.where(renewed[1] < np.where(luck < 0.15, 1 / 3, 1 / 12), fresh[1], will)
            luck = np.where(renewed[0] < 1 / 5, fresh[0], luck)
        unemployed = luck < UNEMPLOYMENT[WAVES.index(wave)] * persons["risk"]
        work = np.select([will > persons["activity"], unemployed], ["inactive", "unemployed"], "employed")
        return persons.assign(work=work, hours=persons["hours"].where(work == "employed"))
