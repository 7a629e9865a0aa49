"""What each covariate's effect is measured against."""

from collections.abc import Iterable

from msm_cli.model.design import Product
from msm_cli.model.display_names import INDICATOR_LEVELS, DisplayNames
from msm_cli.model.facts import DataFacts
from msm_cli.model.model import Model


def term_headings(model: Model, terms: Iterable[str]) -> dict[str, str]:
    """For each of the hazards' terms, as in "Education: High vs Low" or "age, per unit"."""
    names = DisplayNames.of(model.spec)
    headings = {term: names.term(term) for term in terms}
    for columns in model.hazards.held + model.hazards.moving:
        if isinstance(columns, Product) and columns.factors:
            parts = [_comparison(names, model.facts, name, level) for name, level in columns.factors]
            headings[columns.terms[0]] = parts[0] if len(parts) == 1 else " × ".join(f"({part})" for part in parts)
    return headings


def _comparison(names: DisplayNames, facts: DataFacts, name: str, level: str | None) -> str:
    if level is not None:
        reference = facts.levels[name][0]
    elif names.is_indicator(name) or set(facts.shares.get(name, ())) == set(INDICATOR_LEVELS):
        reference, level = INDICATOR_LEVELS
    else:
        return f"{names.covariate(name)}, per unit"
    return f"{names.covariate(name)}: {names.level(name, level)} vs {names.level(name, reference)}"


def reference_levels_text(model: Model) -> str:
    """A sentence, if any covariate is categorical."""
    names = DisplayNames.of(model.spec)
    references = [
        f"{names.level(name, levels[0])} for {names.covariate(name)}"
        for name, levels in model.facts.levels.items()
        if name not in model.spec.random_names
    ]
    return f"Reference levels: {'; '.join(references)}." if references else ""
