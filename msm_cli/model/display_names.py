"""What people read in place of plain names: the spec's `labels`. Whatever has no label comes back as it is."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msm_cli.expressions.tokens import is_number
from msm_cli.model.facts import DataFacts, level_name, matching_level
from msm_cli.spec.labels import ends, label_of
from msm_cli.spec.presentation import Label
from msm_cli.spec.schema import Spec
from msm_cli.wording import listed, shown

INDICATOR_LEVELS = ("0", "1")  # of a number that serves as a factor, the reference first
# What joins the parts of a group's name, of a profile's values and of a contrast's name.
_JOINT = "(?:, |; | - | / )"
_BEFORE_LINKING_WORD = re.compile(r" (?=(?:or|as|in) )")
_COLON_OUTSIDE_BRACKETS = re.compile(r":(?![^(]*\))")
_NAME_AND_BRACKETS = re.compile(r"([^(]+)\((.*)\)")
_SHARE_OF_LEVEL = re.compile(r"(?:(?<=^\()|(?<=%, )).+?(?= \d+%)")  # the levels in "(a 40%, b 60%)"


@dataclass(frozen=True)
class DisplayNames:
    labels: Mapping[str, Label] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: Spec) -> "DisplayNames":
        return cls(spec.labels)

    def name(self, name: str) -> str:
        """Of a state, profile, scenario or reward. A label with levels belongs to a covariate of the same name."""
        label = self.labels.get(name)
        return label.name if label and label.name and not label.levels else name

    def state(self, name: str) -> str:
        """Also within a phrase: "ill or dead", a misclassification's "ill as well", or an outcome's "fev in ill"."""
        if name in self.labels:
            return self.name(name)
        first, *linked = _BEFORE_LINKING_WORD.split(name)
        words = [self.name(first)]
        for phrase in linked:
            link, _, state = phrase.partition(" ")
            words += [link, self.name(state)]
        return " ".join(words)

    def transition(self, label: str) -> str:
        """As in "Healthy -> With disability". Anything without an arrow is taken as a state."""
        states = ends(label)
        return label_of(*map(self.state, states)) if len(states) == 2 else self.state(label)

    def covariate(self, name: str) -> str:
        label = self.labels.get(name)
        return label.name if label and label.name else name

    def level(self, name: str, value: object) -> str:
        return self._level_label(name, value) or level_name(value)

    def in_order(self, name: str, levels: Sequence[str]) -> list[str]:
        """These levels in the order of their labels, if they all have one."""
        labels = [self._level_label(name, level) for level in levels]
        if not levels or None in labels:
            return list(levels)
        places = {label: place for place, label in enumerate(self.labels[name].levels.values())}
        return sorted(levels, key=lambda level: places[self.level(name, level)])

    def is_indicator(self, name: str) -> bool:
        """Whether labels for 0 and 1 say that this covariate, if it is a number, stands for two groups."""
        label = self.labels.get(name)
        has_two_levels = label is not None and len(label.levels) == len(INDICATOR_LEVELS)
        return has_two_levels and all(self._level_label(name, level) for level in INDICATOR_LEVELS)

    def term(self, term: str) -> str:
        """A coefficient's: "educ(1):age" becomes "Education (Primary) × Age"."""
        parts = _COLON_OUTSIDE_BRACKETS.split(term)
        labelled = [self._part_of_term(part) for part in parts]
        return term if labelled == parts else " × ".join(labelled)

    def setting(self, name: str, value: object) -> str:
        """As in "Education = Primary". A labelled level stands alone if its covariate has no label of its own."""
        label = self.labels.get(name)
        if label is None:
            return f"{name}={level_name(value)}"
        level = self._level_label(name, value)
        if level and not label.name:
            return level
        with_shares = _SHARE_OF_LEVEL.sub(lambda match: self.level(name, match[0]), level_name(value))
        return f"{self.covariate(name)} = {level or with_shares}"

    def profile(self, text: str) -> str:
        """A cell of `profile` or `profile_values`: a name, "educ=1, men", "men - women" or "age=70; educ=1"."""
        if not self.labels:
            return text
        names = "|".join(map(re.escape, sorted(self.labels, key=len, reverse=True)))
        # A level may hold a joint itself, so those that are known are tried first.
        levels = sorted({level for label in self.labels.values() for level in label.levels}, key=len, reverse=True)
        value = "|".join([*map(re.escape, levels), r"\(.*?%\)", ".+?"])
        part = rf"(?P<before>^|{_JOINT})(?P<name>{names})(?:=(?P<value>{value}))?(?=$|{_JOINT})"
        return re.sub(part, self._part_of_profile, text)

    def _part_of_profile(self, match: re.Match[str]) -> str:
        if match["value"] is None:
            return match["before"] + self.name(match["name"])
        return match["before"] + self.setting(match["name"], match["value"])

    def _part_of_term(self, part: str) -> str:
        if self.is_indicator(part):
            return f"{self.covariate(part)} ({self.level(part, INDICATOR_LEVELS[1])})"
        match = _NAME_AND_BRACKETS.fullmatch(part)
        if match is None or part in self.labels:
            return self.covariate(part)
        name, inside = match.groups()
        if name in self.labels:
            return f"{self.covariate(name)} ({self.level(name, inside)})"
        return f"smooth({self.covariate(inside)})" if name == "smooth" else part

    def _level_label(self, name: str, value: object) -> str | None:
        levels = self.labels[name].levels if name in self.labels else {}
        text = level_name(value)
        if text in levels:
            return levels[text]
        for typed, label in levels.items():
            if matching_level(typed, [text]) or matching_level(text, [typed]):
                return label
        return None


def check_labelled_levels(spec: Spec, facts: DataFacts) -> None:
    """Only the data can say which levels there are. Any value of a number that takes many may have a label."""
    for name, label in spec.labels.items():
        known = facts.levels.get(name) or facts.texts.get(name) or tuple(facts.shares.get(name, ()))
        for typed in label.levels:
            path = ("labels", name, "levels", typed)
            if known and matching_level(typed, known) is None:
                raise spec.error(path, f"{name} has no level {shown(typed)}. Its levels are: {listed(known)}.")
            if not known and name in facts.means and not is_number(typed):
                raise spec.error(path, f"{name} is a number, so it has no level {shown(typed)}.")
