"""The methods in words, from the settings that each stage used. The sample's are those of its draw."""

from collections.abc import Callable

from surveywave.data_contracts.settings.variables import VariableSettings
from surveywave.data_contracts.suites.estimates import EstimatesFacts
from surveywave.data_contracts.suites.indicators import IndicatorsFacts
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.data_contracts.suites.weights import WeightsFacts
from surveywave.statistic_table import STATISTICS
from surveywave.wording import counted

from ....documents import cells
from ....documents.cells import listed
from ....documents.content import Section, Terms
from ..wave import ReportedWave, capital, sentence
from . import respondents
from .representativeness import model

DESIGNS = {
    "pareto": "Pareto sampling with probability proportional to {size} (Rosén 1997)",
    "exponential": "Exponential order sampling with probability proportional to {size} (Rosén 1997)",
    "uniform": "Sequential Poisson sampling with probability proportional to {size} (Ohlsson 1998)",
    "srs": "Simple random sampling without replacement",
    "midzuno": "Midzuno's scheme, with the first unit drawn in proportion to {size}",
    "brewer": "Brewer's scheme, with {size} as the measure of size",
    "census": "A census of the frame",
    "given": "A sample drawn elsewhere, with its weights as given",
    "respondents": "None: the respondents are taken as they came, and as new people in each wave",
}
ALLOCATIONS = {
    "size": "in proportion to their total size",
    "proportional": "in proportion to their number of units",
    "neyman": "by Neyman's allocation",
    "power": "by power allocation",
    "optimal": "so as to meet targets of precision",
}
MODELS = {
    "uniform": "All units of a stratum are taken to be equally likely to respond",
    "groups": "Response is taken to be equally likely within each stratum's groups of {predictors}",
    "logit": "Response propensities come from a logistic regression on {predictors}",
    "probit": "Response propensities come from a probit regression on {predictors}",
    "linear": "Response propensities come from a linear regression on {predictors}",
    "reciprocal": "The reciprocals of the response propensities are taken to be linear in {predictors}",
    "population": "Response propensities come from the respondents and the population's totals of {predictors}",
    "tree": "Response propensities are the rates in the leaves of a classification tree on {predictors}",
}
CALIBRATIONS = {
    "ratio": "by ratios",
    "linear": "linearly (GREG)",
    "raking": "by raking",
    "logit": "by the logit method",
}
IMPUTATIONS = {
    "previous": "the unit's previous value, moved as its class has",
    "ratio": "a ratio to {auxiliary}",
    "mean": "the mean",
    "hot_deck": "a weighted random hot deck",
}
TAKE_ALLS_OWN = "its previous answer for a missing take-all"
INTERVALS = {"korn_graubard": "Korn and Graubard (1998)", "woodruff": "Woodruff (1952)"}


def section(wave: ReportedWave) -> Section:
    parts: list[tuple[str, str, Callable[[ReportedWave], str]]] = [
        ("Sample", "sample", _sample),
        ("Returns", "responses", _returns),
        ("Nonresponse", "weights", _nonresponse),
        ("Calibration", "weights", _calibration),
        ("Imputation and outliers", "estimates", _imputation),
        ("Standard errors", "estimates", _errors),
        ("Representativeness", "indicators", _indicators),
        ("Confidentiality", "estimates", _confidentiality),
    ]
    entries = [(label, say(wave) if wave.done(stage) else wave.absent(stage).text) for label, stage, say in parts]
    return Section("methods", "Methods", [Terms(entries)])


def _sample(wave: ReportedWave) -> str:
    facts = wave.facts(SampleFacts)
    drawn = facts["settings"]
    said = [DESIGNS[facts["design"]].format(size=drawn.get("size", "the cluster's number of units"))]
    if drawn.get("strata"):
        said[0] += f", in strata of {listed(drawn['strata'])}"
    if facts["clustered"]:
        stages = [drawn["cluster"]] if isinstance(drawn["cluster"], str) else drawn["cluster"]
        said.append(f"Units are sampled in clusters, named by {' and then by '.join(stages)}")
    if "per_cluster" in drawn:
        said.append(f"In each, {drawn['per_cluster']:,} units are drawn at random, or all if it is too small")
    if "panels" in drawn:
        spells = [f"{'out' if at % 2 else 'in'} for {counted(n, 'wave')}" for at, n in enumerate(drawn["panels"])]
        said.append(f"A new panel enters in each wave, and is {', then '.join(spells)}")
    if facts["strata"] > 1 and (allocation := facts["allocation"] or "") in ALLOCATIONS:
        said.append(f"The sample is shared among the strata {ALLOCATIONS[allocation]}")
    if "take_all_above" in drawn:
        said.append(f"Units larger than {cells.supported(drawn['take_all_above'], None)} are always taken")
    if "take_all_column" in drawn:
        said.append(f"Units marked in {drawn['take_all_column']} are always taken")
    if "max_weight" in drawn:
        said.append(f"No design weight is above {drawn['max_weight']:g}")
    if facts.get("sizes_replaced"):
        said.append(f"A stand-in replaced {counted(facts['sizes_replaced'], 'missing size')}")
    if facts["waves_in_sample"]:
        said.append(
            f"Permanent random numbers rotate, so that each wave replaces about 1 in {facts['waves_in_sample']} draws"
        )
    return " ".join(map(sentence, said))


def _returns(wave: ReportedWave) -> str:
    returns = wave.settings.responses
    order = f"the dates in {returns.received}" if returns.received else "the files' names"
    said = [
        f"A later return replaces an earlier one, in the order of {order}",
        f"The wave stops if more than {100 * returns.max_rejected:g}% of the rows are rejected",
        "Complete and partial returns count as response",
    ]
    return " ".join(map(sentence, said))


def _nonresponse(wave: ReportedWave) -> str:
    if respondents.applies(wave):
        return "Not modelled, since nothing is known of those who did not answer."
    settings, facts = wave.settings.propensity, wave.facts(WeightsFacts)
    said = []
    if facts["two_phase"]:
        said.append(
            "A random subsample of the nonrespondents was followed up, and its answers stand for them all "
            "(Hansen and Hurwitz 1946)"
        )
        if facts.get("follow_up_propensities"):
            said.append(f"Each answer's weight is divided by its propensity, from a {settings.model} among the cases")
        if facts["alpha"]:
            said.append(f"That estimator is mixed with a share of {facts['alpha']:g} of the propensity-weighted one")
    if not facts["two_phase"] or facts["alpha"]:
        predictors = listed([*settings.categories, *settings.numbers], most=99) or "a constant"
        said.append(MODELS[settings.model].format(predictors=predictors))
        if settings.weighted:
            said[-1] += ", with design weights"
        if settings.classes:
            said.append(f"They are replaced by the response rates of {settings.classes} classes")
        if settings.floor:
            said.append(f"No propensity is taken to be below {settings.floor:g}")
        said.append("Design weights are divided by the propensities")
    if facts["fixed"]:
        said.append("Take-alls keep the weight 1, and are imputed if they do not respond")
    return " ".join(map(sentence, said))


def _calibration(wave: ReportedWave) -> str:
    settings, facts = wave.settings.weighting, wave.facts(WeightsFacts)
    if facts["method"] is None:
        return "None."
    margins = listed(list(dict.fromkeys(row["variable"].replace(":", " × ") for row in wave.rows("margins"))), most=99)
    source = "a file of known totals" if settings.totals else "the settings" if settings.outside else "the frame"
    said = [f"Weights are calibrated {CALIBRATIONS[facts['method']]} to {margins}, with totals from {source}"]
    if facts["bounds"]:
        said.append(f"Factors are kept from {facts['bounds'][0]:g} to {facts['bounds'][1]:g}")
    if settings.trim:
        said.append(f"Weights are kept from {settings.trim[0]:g} to {settings.trim[1]:g} times their mean")
    if settings.composite and facts.get("composite_totals"):
        said.append(
            f"They are regression composite weights (Fuller and Rao 2001) with α = {settings.composite.alpha:.2g}: "
            f"they also reproduce last wave's estimates of {listed(settings.composite.variables, most=99)}, whose "
            "errors are part of this wave's"
        )
    if settings.same_weight:
        said.append("All members of a unit share one weight")
    return " ".join(map(sentence, said))


def _imputation(wave: ReportedWave) -> str:
    used = {item["variable"]: item["by_method"] for item in wave.facts(EstimatesFacts)["items"]}
    said = []
    for name, variable in wave.settings.variables.items():
        if treatment := _treatment(wave, variable, [method for method, n in used.get(name, {}).items() if n]):
            said.append(f"{capital(wave.label(name))}: {treatment}")
    return " ".join(map(sentence, said)) or "No value was imputed or winsorised."


def _treatment(wave: ReportedWave, variable: VariableSettings, used: list[str]) -> str:
    steps = []
    if used:
        # By default, only a missing take-all gets its previous value, and that is tried first.
        order = [method for method in (*(variable.impute or ("previous",)), *used) if method in used]
        wording = IMPUTATIONS if "previous" in (variable.impute or ()) else IMPUTATIONS | {"previous": TAKE_ALLS_OWN}
        auxiliary = variable.auxiliary or wave.settings.sample.size
        ways = [wording.get(method, method).format(auxiliary=auxiliary) for method in dict.fromkeys(order)]
        within = f", within classes of {listed(variable.classes)}" if variable.classes else ""
        steps.append(f"imputed by {', or else by '.join(ways)}{within}")
    if variable.impute == ["none"]:
        steps.append("only reported values are used")
    if variable.impute == ["missing"]:
        steps.append("missing answers are a category of their own")
    if isinstance(variable.winsorise, str):
        steps.append("winsorised so as to minimise the largest conditional bias")
    elif isinstance(variable.winsorise, dict):
        steps.append(f"winsorised above a cut-off for each of {listed(list(variable.winsorise))}")
    elif variable.winsorise is not None:
        steps.append(f"winsorised above {cells.supported(variable.winsorise, None)}")
    return "; ".join(steps)


def _errors(wave: ReportedWave) -> str:
    variance = wave.facts(EstimatesFacts)["variance"]
    replicated = variance["method"] != "linearisation" and variance["replicates"]
    method = f"{variance['replicates']:,} replicates" if replicated else "Taylor linearisation"
    said = [
        f"Standard errors come from {method}, through the design and every step of the weighting",
        "Intervals use Student's t, with fewer degrees of freedom where a few units make up the variance",
    ]
    said += [respondents.ASSUMED] * respondents.applies(wave)
    statistics = {row["statistic"] for row in wave.rows("estimates")}
    said += [
        f"Those of {name}s follow {INTERVALS[description.interval]}"
        for name, description in STATISTICS.items()
        if name in statistics and description.interval in INTERVALS
    ]
    if any(STATISTICS[name].two_waves for name in statistics):
        said.append(
            "Transitions come from those who answered in both waves, raked to both waves' counts; their errors "
            "include those of the counts, and their intervals are score intervals"
        )
    left_out = "; ".join(part[:1].lower() + part[1:].rstrip(".") for part in variance["leaves_out"])
    return " ".join(map(sentence, [*said, f"They leave out: {left_out}"]))


def _indicators(wave: ReportedWave) -> str:
    errors = wave.facts(IndicatorsFacts)["model"]["errors"]
    if not model(wave) or not errors:
        return "Not measured."
    if respondents.applies(wave):
        return f"The propensities' CV and any R-indicator (Shlomo et al. 2009) rest on {model(wave)}."
    return f"The R-indicator (Shlomo et al. 2009) rests on {model(wave)}, with {errors} standard errors."


def _confidentiality(wave: ReportedWave) -> str:
    also = ", or if one of them could closely estimate the largest" if wave.settings.disclosure.p is not None else ""
    return (
        f"A cell is withheld if it has too few contributors, or if its largest ones dominate it{also}. "
        "The rules' parameters are not printed."
    )
