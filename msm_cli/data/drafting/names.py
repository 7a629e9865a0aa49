"""What a column's name suggests that it holds. A name is only ever a sign: the values must agree."""

import re

from msm_cli.spelling import fold

# Usual names for each role, the likeliest first.
_USUAL = {
    "subject": ("id", "subject", "ptnum", "patient", "person", "participant", "pid", "subjid", "usubjid", "case"),
    "time": ("time", "years", "months", "weeks", "days", "t", "date", "year", "month", "week", "day", "age", "seen"),
    "state": ("state", "status", "stage", "grade", "outcome", "level", "class"),
}
# Words that say less, but still something.
_HINTS = {
    "subject": re.compile(r"(\w{0,6}|household)id(pn|no|num)?|id(no|nr|num\w*|auniq|ent\w*)|subj|indiv\w*|seqn|pt"),
    "time": re.compile(r"\w*(time|date)|r?age[ym]?|(vis|visit|int|iw)age|dt|yrs?|wave|visit|period|round|occasion"),
    "state": re.compile(r"[ys]|st|\w*state|i?adl\w?|disab\w*|frailty|dement\w*|health|shlt|srh|cog\w*|resp|severity"),
}
_HINT_SCORE = 0.5
_NOT_IDS = frozenset({"acid", "covid", "fluid", "lipid", "opioid", "paid", "resid", "steroid", "thyroid", "valid"})
_TRAIT = re.compile(r"r?a?(sex|gender)|(fe)?male|wom[ae]n|m[ae]n|race|ethnic\w*|educ\w*|trt|treat\w*|rx|arm")
_GROUP = re.compile(r"cent(er|re)|site|inst|hospital|clinic|region|country|group|cluster|family|hh(id)?|household")
_MEASURE = re.compile(r"weight|wt|height|bmi|score|size|dose|income")
_DEATH = re.compile(r"\w*(death|dead|died)\w*|deceased|dth\w*|dod|mort\w*|vital\w*|rad(age|year|date)")
_PERHAPS_DEATH = re.compile(r"d(age|date|year|yr)?|aged(th)?")  # dage may as well be a donor's age
_BIRTH = re.compile(r"\w*birth\w*|born|dob|rabdate")
_FLAG = re.compile(r"\w*(status|stat|event)|delta|fail\w*|outcome|cause|cens\w*")
_ENTRY = re.compile(r"t?entry|t?start|enter|begin|enrol\w*|accept\w*|baseline|recruit\w*|(age|date|time)(entry|in)")
_END = re.compile(r"fu(time|date|days|p)?|follow\w*|t?stop|t?end|exit|last|traced|cens\w*|(age|date|time)(exit|out)")
_SURVIVAL = re.compile(r"os|srv|surv\w*|[ds]time|os(time|status|stat|event)")


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)  # patientId is two words
    return re.findall(r"[a-z]+", spaced.lower())


def has_word(name: str, pattern: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(word) for word in words(name))


def name_score(name: str, role: str) -> float:
    """From 2 down towards 1 for the usual names, 1 for a name that contains one, less for a hint, or else 0."""
    usual = _USUAL[role]
    if fold(name) in usual:
        return 2 - usual.index(fold(name)) / len(usual)
    if any(word in usual for word in words(name)):
        return 1.0
    hinted = any(_HINTS[role].fullmatch(word) and word not in _NOT_IDS for word in words(name))
    return _HINT_SCORE if hinted else 0.0


def is_usual_id(name: str) -> bool:
    return fold(name) in _USUAL["subject"]


def is_id(name: str) -> bool:
    """Not patient_age, nor centre_id."""
    named = name_score(name, "subject") >= 1 or name_score("".join(words(name)[-1:]), "subject") > 0
    return named and could_name_subject(name)


def could_name_subject(name: str) -> bool:
    other_role = is_time(name) or name_score(name, "state") >= 1 or is_trait(name)
    return not (other_role or has_word(name, _GROUP) or has_word(name, _MEASURE))


def could_name_state(name: str) -> bool:
    if is_trait(name) or has_word(name, _GROUP) or "age" in words(name):
        return False
    return name_score(name, "state") > 0 or not (is_time(name) or is_id(name))


def is_time(name: str) -> bool:
    return name_score(name, "time") > 0


def is_age(name: str) -> bool:
    return any(word.startswith("age") or word == "radage" for word in words(name))


def is_trait(name: str) -> bool:
    """Sex, schooling or the arm of a trial: never a state, even if errors make it change."""
    return has_word(name, _TRAIT)


def is_death(name: str) -> bool:
    return has_word(name, _DEATH)


def may_be_death(name: str) -> bool:
    return has_word(name, _PERHAPS_DEATH)


def is_birth(name: str) -> bool:
    return has_word(name, _BIRTH)


def is_flag(name: str) -> bool:
    """It may say how follow-up ended."""
    return (has_word(name, _FLAG) or is_death(name) or is_survival(name)) and not is_time(name)


def is_entry(name: str) -> bool:
    return has_word(name, _ENTRY)


def is_end(name: str) -> bool:
    return has_word(name, _END)


def is_survival(name: str) -> bool:
    return has_word(name, _SURVIVAL)
