"""Three waves of a two-stage household panel, with composite weights and transitions, through the stages."""

import numpy as np
import pandas as pd
import pytest

from support import surveys
from surveywave.errors import SettingsError
from surveywave.estimation.figures.suppression import Suppression
from surveywave.estimation.figures.transition_tables import are_transitions, with_transition_tables
from surveywave.estimation.weighting.replicates import replicate_variance
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.stages.estimates.inputs import EstimatedWave

WAVES = ("2026-01", "2026-02", "2026-03")
STATES = np.array(["employed", "unemployed", "inactive"])
SETTINGS = """
name = "Work"
seed = 2
[frame]
file = "frames/{wave}.csv"
id = "home"
[sample]
cluster = "area"
n = 50
per_cluster = 8
panels = [4]
[responses]
files = "returns/{wave}.csv"
id = "home"
member = "person"
status = "outcome"
[variables]
sex = "category"
[variables.work]
type = "category"
values = ["employed", "unemployed", "inactive"]
nets = { active = ["employed", "unemployed"] }
[weighting]
method = "raking"
categories = ["sex"]
totals = "totals/{wave}.csv"
same_weight = true
replicates = 400
composite = { variables = ["work"] }
[[estimates]]
statistic = "total"
variable = "work"
by = ["sex"]
[[estimates]]
statistic = "transitions"
variable = "work"
by = ["sex"]
"""


@pytest.fixture(scope="module")
def waves(tmp_path_factory):
    """Homes are built, pulled down, left empty and moved into. Some do not respond, and some answers are missing."""
    folder, rng, homes = tmp_path_factory.mktemp("panel"), np.random.default_rng(5), 6000
    frame = pd.DataFrame({"home": [f"h{k}" for k in range(homes)], "area": np.arange(homes) % 100})
    home = np.repeat(np.arange(homes), rng.integers(1, 4, homes))
    people = pd.DataFrame({"home": frame["home"].to_numpy()[home], "sex": rng.choice(["f", "m"], len(home))})
    people["person"] = people.groupby("home").cumcount() + 1
    work, fate = rng.choice(STATES, len(home), p=[0.55, 0.15, 0.3]), rng.random(homes)
    surveys.write(folder, {"survey.toml": SETTINGS})
    for number, wave in enumerate(WAVES):
        listed, empty = (fate > 0.02 * number) & (fate < 0.96 + 0.02 * number), rng.random(homes) < 0.03
        work = np.where(rng.random(len(home)) < 0.85, work, rng.choice(STATES, len(home), p=[0.55, 0.15, 0.3]))
        living = people.assign(work=np.where(rng.random(len(home)) < 0.02, None, work))[(listed & ~empty)[home]]
        totals = living["sex"].value_counts().rename_axis("category").reset_index(name="total").assign(variable="sex")
        surveys.write(folder, {f"frames/{wave}.csv": frame[listed], f"totals/{wave}.csv": totals})
        drawn = surveys.run(folder, wave, until="sample").table("sample")["id"]
        answering = drawn[rng.random(len(drawn)) < 0.85]
        vacant = frame[empty & frame["home"].isin(drawn)][["home"]].assign(outcome="ineligible")
        returns = pd.concat([living[living["home"].isin(answering)].assign(outcome="complete"), vacant])
        surveys.write(folder, {f"returns/{wave}.csv": returns.astype({"person": "Int64"})})
        surveys.run(folder, wave, until="publication" if wave == WAVES[-1] else "estimates")
    return [surveys.stored(folder, wave) for wave in WAVES]


def levels(wave, sex):
    table = wave.table("estimates").query("statistic == 'total' and category != 'active'")
    return table[table["domain"].fillna("") == sex].set_index("category")["estimate"]


@pytest.mark.parametrize("sex", ["", "f", "m"])
def test_transitions_add_up_to_both_waves_levels(waves, sex):
    assert not waves[0].table("estimates")["by"].str.contains("previous").any()
    flows = waves[2].table("estimates").query(f"by == '{'sex:' * bool(sex)}previous(work)'")
    flows = flows[flows["domain"].str.startswith(f"{sex}:" * bool(sex))]
    table = flows.assign(was=flows["domain"].str.split(":").str[-1]).pivot(index="was", columns="category")["estimate"]
    np.testing.assert_allclose(table.sum(axis=1)[STATES], levels(waves[1], sex)[STATES], rtol=1e-9)
    np.testing.assert_allclose(table.sum(axis=0)[STATES], levels(waves[2], sex)[STATES], rtol=1e-9)
    # In truth 2% of the homes are built or pulled down in a month, and 3% are moved into or left.
    for moving in (table.loc["(entered)"], table["(left)"]):
        assert 0.01 < moving.sum() / table.to_numpy().sum() < 0.1
    assert (flows["se"] > 0).eq(flows["estimate"] > 0).all()


def test_replicates_and_a_rebuilt_wave_have_the_carried_errors(waves):
    last = waves[2]
    assert last.results["weights"].facts["composite_totals"] == 2
    assert last.table("margins")["variable"].tolist() == ["sex", "sex"]
    rebuilt = EstimatedWave.rebuild(last)
    np.testing.assert_allclose(np.sqrt(rebuilt.estimates.variance), rebuilt.table["se"], atol=1e-6)
    chain, work = rebuilt.estimates.chain, rebuilt.estimates.items["work"]
    y = np.eye(3)[work.values] * work.present[:, None]
    replicates = last.table("replicates").filter(like="rep_").to_numpy()
    deviations = y[chain.weights != 0].T @ replicates - (chain.weights @ y)[:, None]
    # Three Monte Carlo errors of 400 replicates.
    np.testing.assert_allclose(np.sqrt(replicate_variance(deviations)), rebuilt.table["se"][:3], rtol=0.11)
    assert last.table("changes").query("statistic == 'transitions' and domain == 'employed'")["se"].gt(0).all()


def hidden_alone(table):
    """The rows and columns of the transitions in which a single hidden cell could be had by subtraction."""
    flows = table[table["by"].str.contains("previous", na=False)]
    flows = flows.assign(hidden=flows["status"].eq("confidential"), sex=flows["domain"].str.rpartition(":")[0])
    rows = flows[~flows["domain"].str.endswith("(entered)")].groupby("domain")["hidden"].sum()
    columns = flows[flows["category"] != "(left)"].groupby(["sex", "category"])["hidden"].sum()
    return (rows == 1).sum() + (columns == 1).sum()


def test_no_confidential_transition_follows_from_the_levels(waves):
    figures, published = waves[2].table("estimates"), waves[2].table("published")
    assert figures.query("category == '(left)'")["confidential"].any()
    assert hidden_alone(figures.assign(status=np.where(figures["confidential"], "confidential", ""))) > 0
    assert hidden_alone(published) == 0
    assert set(waves[2].table("suppression")["audit"].dropna()) == {"safe"}
    assert published.query("statistic == 'total'")["estimate"].notna().all()

    estimates = EstimatedWave.rebuild(waves[2]).estimates
    none, before = np.zeros(len(figures), dtype=bool), {("work", "unemployed", "sex", "f")}
    others = Suppression.of_none((~are_transitions(estimates)).sum())
    found = with_transition_tables(
        others, estimates, none, protection=0.1, worth=1 + none, known=none, hidden_before=before
    )
    assert found.hidden[figures["domain"].eq("f:unemployed")].all()


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('variables = ["work"]', 'variables = ["sex"]', "sex is a margin"),
        ('variables = ["work"]', 'variables = ["wrok"]', "wrok"),
        (
            '"transitions"\nvariable = "work"\nby = ["sex"]',
            '"transitions"\nvariable = "work"\nby = ["previous(work)"]',
            "already",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused(tmp_path, old, new, said):
    with pytest.raises(SettingsError, match=said):
        open_survey(surveys.write(tmp_path, {"survey.toml": SETTINGS.replace(old, new)}))
