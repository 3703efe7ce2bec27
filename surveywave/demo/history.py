"""What the retail survey published in the three years before its first wave, and its seasonal factors."""

import numpy as np
import pandas as pd

from surveywave.data_contracts.waves import Period

from .world import SEED, WAVES

MONTHS = 36
SEASON = np.array([0.93, 0.931, 0.957, 0.98, 1.0, 1.0, 1.01, 0.99, 0.97, 1.01, 1.05, 1.172])  # from January
GROWTH, ONLINE_GROWTH = 0.003, 0.005  # a month: of sales, and of selling online
AMOUNTS = ["sales", "web_sales", "units", "online"]
CV = {"whole": 0.011, "domain": 0.025}


def published_before(first: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The files of [series]. `first` has each open business's classes and amounts in the first wave."""
    random, start = np.random.default_rng([SEED, 99]), Period.parse(WAVES[0], "monthly")
    back = np.arange(-MONTHS, 0)
    units = first.assign(units=1, online=first["web_share"] > 0)
    cells = units.groupby(["region", "size_class"], as_index=False)[AMOUNTS].sum()
    trend = GROWTH + random.normal(0, 0.0012, len(cells))
    noise = random.normal(0, 0.012, (3, MONTHS, len(cells)))
    sales = np.exp(back[:, None] * trend + noise[0]) * (SEASON[back % 12] / SEASON[0])[:, None]
    online = np.exp(back[:, None] * ONLINE_GROWTH + 3 * noise[1:])
    # Months × cells × amounts, as multiples of the first wave's.
    multiples = np.stack([sales, sales * online[0], np.ones(sales.shape), online[1]], axis=-1)
    months = cells.loc[np.tile(cells.index, MONTHS)].assign(
        wave=np.repeat([str(start + n) for n in back.tolist()], len(cells))
    )
    months[AMOUNTS] = months[AMOUNTS].to_numpy() * multiples.reshape(-1, len(AMOUNTS))
    tables = []
    for by in (None, "region", "size_class"):
        sums = months.assign(domain=months[by] if by else "").groupby(["wave", "domain"])[AMOUNTS].sum()
        cv = CV["domain" if by else "whole"]
        tables.append(_rows("Retail sales", by, sums["sales"], cv, decimals=0))
        if by != "size_class":
            tables.append(_rows("Online share of sales", by, sums["web_sales"] / sums["sales"], 3 * cv, decimals=4))
        if by != "region":
            selling = _rows("Businesses that sell online", by, sums["online"] / sums["units"], 0.06, decimals=3)
            tables.append(selling.assign(category="yes"))
    ahead = np.arange(-MONTHS, 12)
    factors = {"wave": [str(start + int(step)) for step in ahead], "name": "Retail sales", "factor": SEASON[ahead % 12]}
    return {"history.csv": pd.concat(tables), "seasonal-factors.csv": pd.DataFrame(factors)}


def _rows(name: str, by: str | None, values: pd.Series, cv: float, decimals: int) -> pd.DataFrame:
    numbers = pd.DataFrame({"estimate": values, "se": cv * values}).round(decimals).reset_index()
    return numbers.assign(name=name, by=by)[["wave", "name", "by", "domain", "estimate", "se"]]
