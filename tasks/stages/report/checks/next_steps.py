"""What to do about each warning whose own text does not say it."""

import re

from surveywave.notes import Note

_MODEL = "Merge such categories, or use fewer predictors in [propensity]."
_FRAME = "Check that the frame is whole and in the same units. If the change is real, accept it or raise `max_drift`."
_CATEGORIES = "Check their spelling in the frame, or accept the new classification."
_THIN = "Get more answers there, or accept the merger."
_PLAN = "The follow-up is drawn, so accept this; in later waves raise `budget` or ease `target_cv` in [follow_up]."
_MISSING = "Fill in the frame's column, or leave the predictor out."

NEXT_STEPS = {
    "BREWER_TAKE_ALLS": 'Accept this, or use design = "pareto" in later waves.',
    "BREWER_TOO_FEW_UNITS": "Accept this, or merge such strata in later waves.",
    "CLASS_WITHOUT_RESPONDENT": _MODEL,
    "CONTRACT_WARNING": "Correct the rows in this wave's warnings file, or change the rule in [[expectations]].",
    "CORRECTION_REJECTED": "Find them in rejected.csv, and send them again, corrected.",
    "ENCODING_ASSUMED": "Check that its accented letters came out right.",
    "FRAME_IDS_DAMAGED": "Restore the ids in the frame, and save it with the ids as text.",
    "FRAME_IDS_DRIFT": _FRAME,
    "FRAME_LOST_CATEGORIES": _CATEGORIES,
    "FRAME_NEW_CATEGORIES": _CATEGORIES,
    "FRAME_SIZE_DRIFT": _FRAME,
    "FRAME_SIZE_JUMP": "Check the unit of measure of those sizes in the frame.",
    "FRAME_UNITS_DRIFT": _FRAME,
    "INDICATOR_REPLICATES_FAILED": "Use fewer predictors in [quality].",
    "ITEMS_ABSENT": "Check the item's spelling in the returns against [variables].",
    "MANUAL_ABSENT": "Restore the file, or remove the setting that names it.",
    "MEMBERS_OVERRULED": "If the members' answers are right, send them again in a later file.",
    "MEMBERS_REJECTED": "Find the rows in rejected.csv, and send them again, corrected.",
    "MEMBERS_UNPLACED": "Find the rows in rejected.csv, and send them again with their member.",
    "NO_RESPONDENT_YET": "Add returns and run the wave again.",
    "PREDICTORS_DROPPED": "Remove those predictors from the model.",
    "PREDICTOR_MISSING": _MISSING,
    "PREDICTOR_UNDEFINED": _MISSING,
    "PROPENSITY_OUT_OF_RANGE": 'Use model = "logit" in [quality].',
    "RECEIVED_ZONES": "Give every time a zone, or none.",
    "R_INDICATOR_OVERSTATED": 'Merge that class with another, or use model = "logit" in [quality].',
    "SEPARATION_NONE_RESPOND": _MODEL,
    "SHORT_ROWS": "Check that the file was not cut short.",
    "SIZE_FROM_FRAME": "Give that stratum's units their sizes in the frame.",
    "SIZE_MISSING": 'Give them sizes in the frame, or use weight = "design" in [quality].',
    "SKIPPED_ANSWERED": "Check those units' answers to the filter question, and the variable's `applies_to`.",
    "TARGETS_MISSED": "Raise `n` or ease the targets in later waves.",
    "TREE_CLASSES_MERGED": "Accept this, or raise `min_class_size` in [propensity].",
    "calibration_imputed": "Ask those units for the missing values, or calibrate on another variable.",
    "clusters_renamed": "Check the frame's column of clusters, or accept the pairing.",
    "clusters_unpaired": "Check the column of clusters in both waves, or judge the changes with caution.",
    "definition_changed": "Publish the levels with a note on the break. If only a label changed, restore the old one.",
    "design_changed": "Mention the new design when you publish the changes.",
    "follow_up_abandoned": "Publish them as one-phase estimates, or add the follow-up's returns and release again.",
    "follow_up_closed": _THIN,
    "follow_up_frozen": "Restore [follow_up] for this wave, and set the new values `from` a later one.",
    "follow_up_plan_missed": _PLAN,
    "follow_up_plan_no_cv": "Accept this, and leave that domain out of `target_cv` in later waves.",
    "follow_up_plan_no_previous": "Accept this, or remove `anticipate` from [follow_up] in later waves.",
    "follow_up_plan_uncalibrated": "Accept this, and judge the precision by the CVs that were reached.",
    "follow_up_plan_unreachable": _PLAN,
    "follow_up_plan_unused": "Check its spelling for later waves.",
    "follow_up_provisional": "Chase those cells' cases in follow-up.csv, or release, which merges the cells.",
    "group_total_unusable": "Check the sizes of those units in the frame.",
    "groups_merged": _THIN,
    "imputation_class_widened": "Accept this, or use fewer `classes` for the variable.",
    "imputation_fallback": "Give the values by hand, or add that method to the variable's `impute`.",
    "items_left_out": "Ask those units for the missing values, or set the variable's `impute`.",
    "method_changed": "Run the earlier wave under the same method, or mention the change when you publish.",
    "negative_weights": "Set one of those, or accept the weights.",
    "no_estimate": "Get answers to those questions, or remove the figures from [[estimates]].",
    "nonresponse_factor_extreme": "Set one of those, or accept the weights.",
    "nonresponse_factor_limited": "Change the model in [propensity], or accept the limit.",
    "previous_totals": "Use that statistic, or publish the totals as those of the units in both waves.",
    "propensity_floored": "Accept the bias that this may bring, or lower `floor` in [propensity].",
    "replicates_approximated": "Use fewer predictors in [propensity].",
    "replicates_relaxed": "Widen `bounds` or merge categories in [weighting].",
    "strata_collapsed": "Accept the larger errors, and draw at least two in each stratum of later waves.",
    "strata_merged": "Get answers in those strata, and do not publish their own figures until then.",
    "strata_pooled": "Get a second answer in those strata, or accept the larger errors.",
    "stratum_without_respondent": "Get answers in that stratum, and do not publish its own figures until then.",
    "take_alls_only": "Withhold those figures, or use wider domains in `by`.",
    "totals_unused": "Name them in [weighting], or remove them from the file.",
    "variance_not_estimable": "Get more answers before you publish.",
    "wave_skipped": "Run the missing wave first, or say which period the changes cover.",
}
OTHERWISE = "Read the section that is linked here, and remove the cause or accept it."

_VERBS = (
    "accept add ask chase check choose close compare confirm correct draw fill find get give impute keep list look "
    "lower mention merge move name number open publish put raise read release remove rename restore run save say see "
    "send set use widen withhold write"
)
_ADVICE = re.compile(rf"[.;:,] (?:or )?(?:{'|'.join(_VERBS.split())})\b|`surveywave ", re.IGNORECASE)


def advises(text: str) -> bool:
    """Whether a later clause of the text tells its reader to do something, or gives a command."""
    return bool(_ADVICE.search(text))


def next_step(note: Note) -> str:
    """What to add to the note's text, so that it ends with something to do."""
    return NEXT_STEPS.get(note.code) or ("" if advises(note.text) else OTHERWISE)
