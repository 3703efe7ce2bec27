"""The report's terms and symbols."""

from ....documents.cells import SYMBOLS
from ....documents.content import Section, Terms

TERMS = {
    "95% interval": "A range made so that, over repeated samples, 95 in 100 such ranges hold the true value. It allows "
    "for sampling, not for bias.",
    "Calibration factor, g": "What a weight is multiplied by so that the sample reproduces known population totals.",
    "CV": "Coefficient of variation: the standard error as a share of the estimate.",
    "Design weight": "The number of population units that a sampled unit stands for: one over its chance of selection.",
    "df": "Degrees of freedom. With few of them the standard error is itself uncertain, and the interval is wider.",
    "Frame": "The list of the population's units from which the sample is drawn.",
    "Grade": "A letter for a figure's precision, from A, excellent, to F, too unreliable to publish.",
    "Imputation": "Filling in a missing answer from other information.",
    "Imputed share": "With the verdict: the part of the first headline variable's estimate that was imputed.",
    "Interval unreliable": "Said of a figure whose interval is likely to be too narrow. It is graded E at best.",
    "Kish deff": "How much unequal weights alone would inflate a variance. Sampling by size makes it large on purpose.",
    "Partial indicator": "How much one variable or category takes away from representative response; 0 is ideal.",
    "Propensity": "A unit's estimated chance of responding.",
    "R-indicator": "1 when all kinds of units are equally likely to respond, and lower the more their chances differ.",
    "Response rate": "The share of the eligible sampled units that answered, wholly or in part: AAPOR's RR4.",
    "Sample overlap": "The share of this wave's sample that was also in the last wave's.",
    "SE": "Standard error: how much an estimate would typically vary from sample to sample.",
    "Significant": "Said of a change whose 95% interval excludes zero: sampling alone is unlikely to explain it.",
    "SIMS": "The European Statistical System's Single Integrated Metadata Structure, whose indicators are A1 to A7.",
    "Size coverage": "The share of the population's total size that the respondents stand for.",
    "Strata": "The parts of the frame, in each of which a sample is drawn.",
    "Take-all": "A unit that is in the sample with certainty.",
    "Winsorisation": "Limiting the weight given to the part of a value that lies above a cut-off.",
}


def section() -> Section:
    symbols = "; ".join(f"{symbol} {meaning}" for symbol, meaning in SYMBOLS.items())
    return Section("glossary", "Glossary", [Terms([*TERMS.items(), ("Symbols", symbols)])])
