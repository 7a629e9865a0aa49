"""Predictions at a level that a random effect does not know: the mean over its normal effect, by quadrature.

Each such member of a population becomes one member for each node, so whole predictions are averaged, never hazards.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from msm_cli import limits
from msm_cli.arrays import Bools, Column, Floats, Ints, ragged
from msm_cli.callers import option
from msm_cli.data.panel import Panel
from msm_cli.errors import require
from msm_cli.likelihood.build import build_likelihood
from msm_cli.model.blends import Blend, plain_people
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.fitted import Fitted
from msm_cli.model.new_levels import NEGLIGIBLE_SD, Spread, quadrature, spreads
from msm_cli.notices import Notice
from msm_cli.predict.outlook import Outlook
from msm_cli.predict.population import Population

NEGLIGIBLE_SHARE = 1e-7  # of a subject's posterior, at one node


def unseen_notice(name: str, count: int) -> Notice:
    whose = "1 subject has" if count == 1 else f"{count:,} subjects have"
    text = f"{whose} a {name} that the fit never saw, so their results are averaged over its unknown effect."
    return Notice("new_level", f"{text} If it should be known, check its spelling.")


def _is_new(spread: Spread, table: Mapping[str, Column], size: int) -> Bools:
    return spread.is_new(table[spread.name]) if spread.name in table else np.zeros(size, bool)


def _unknown(fitted: Fitted, tables: Sequence[Mapping[str, Column]]) -> list[Spread]:
    """The effects that matter, and that some row lacks."""
    wide = [spread for spread in spreads(fitted) if spread.sd > NEGLIGIBLE_SD]
    return [spread for spread in wide if any(_is_new(spread, table, 0).any() for table in tables)]


def _copies(is_new: Bools, weights: Floats) -> tuple[Ints, Ints, Floats]:
    """For each copy: its original, its node and its share. One that is not new has a single copy."""
    counts = np.where(is_new, len(weights), 1)
    require(
        counts.sum() <= limits.MAX_COUNTED_ROWS,
        f"Averaging {is_new.sum():,} subjects over {len(weights):,} effects of a new level is too much. Take fewer.",
    )
    original, node = ragged(counts)
    return original, node, np.where(is_new[original], weights[node], 1.0)


def _with_effects(table: Mapping[str, Column], unknown: Sequence[Spread], effects: Floats) -> dict[str, Column]:
    """effects[spread, row] act on the rows whose level is new."""
    columns = dict(table)
    for spread, of_rows in zip(unknown, effects, strict=True):
        columns |= spread.columns(of_rows * _is_new(spread, table, len(of_rows)))
    return columns


def over_new_levels(fitted: Fitted, populations: list[Population], starts_earlier: bool) -> list[Population]:
    """These populations, which have no mix yet. Those of one size are copied alike, so that their rows still pair."""
    tables = [[person.table for person in plain_people(population.covariates)] for population in populations]
    unknown = _unknown(fitted, [table for of_population in tables for table in of_population])
    if not unknown:
        return populations
    require(
        not starts_earlier,
        f"{option('--start-time')} needs a known {unknown[0].name}, since more survive until the start where hazards "
        f"are low. Name one with {option('--with')}, or average over the fitted subjects with {option('--over')}.",
    )
    effects, weights = quadrature(fitted, unknown)
    is_new = {len(population.weights): np.zeros(len(population.weights), bool) for population in populations}
    for population, of_population in zip(populations, tables, strict=True):
        size = len(population.weights)
        is_new[size] |= np.any([_is_new(spread, table, size) for spread in unknown for table in of_population], axis=0)

    def copied(person: CovariateTable, rows: Ints, node: Ints) -> CovariateTable:
        table = _with_effects({name: column[rows] for name, column in person.table.items()}, unknown, effects[:, node])
        if isinstance(person, Blend):
            return replace(person, table=table, parts=tuple(copied(part, rows, node) for part in person.parts))
        return replace(person, table=table)

    averaged = []
    for population in populations:
        rows, node, shares = _copies(is_new[len(population.weights)], weights)
        covariates = copied(population.covariates, rows, node)
        averaged.append(replace(population, covariates=covariates, weights=population.weights[rows] * shares))
    return averaged


class OutlookOverLevels:
    """As `Outlook`. At a new level, each node is weighed by the likelihood of the subject's own history there.

    Those weights are taken at the estimate, and serve for every draw.
    """

    def __init__(self, fitted: Fitted, panel: Panel, ahead: Floats) -> None:
        self.subject = np.arange(panel.n_subjects)  # [copy]
        self.share = np.ones(panel.n_subjects)  # [copy]
        unknown = _unknown(fitted, [panel.columns])
        if unknown:
            panel = self._at_nodes(fitted, panel, unknown)
        self.outlook = Outlook(fitted, panel, ahead)
        self.notices = self.outlook.notices
        self.pieces = self.outlook.pieces

    def _at_nodes(self, fitted: Fitted, panel: Panel, unknown: list[Spread]) -> Panel:
        effects, weights = quadrature(fitted, unknown)
        is_new_row = np.any([spread.is_new(panel.columns[spread.name]) for spread in unknown], axis=0)
        subject, node, prior = _copies(np.logical_or.reduceat(is_new_row, panel.first_rows), weights)
        copies = panel.take(subject)
        copies = replace(copies, columns=_with_effects(copies.columns, unknown, effects[:, node[copies.subject]]))
        loglik, _ = build_likelihood(fitted.model, copies).adapted(fitted.free).by_subject(fitted.free)
        firsts = np.flatnonzero(node == 0)
        with np.errstate(invalid="ignore"):
            posterior = prior * np.exp(loglik - np.fmax.reduceat(loglik, firsts)[subject])
        share = posterior / np.add.reduceat(posterior, firsts)[subject]
        kept = np.flatnonzero(~(share < NEGLIGIBLE_SHARE))  # an impossible history is kept, for `Outlook` to name
        self.subject = subject[kept]
        self.share = share[kept] / np.bincount(self.subject, share[kept])[self.subject]
        return copies.take(kept)

    def __call__(self, free: Floats) -> Floats:
        by_copy = self.outlook(free).reshape(len(free), len(self.subject), -1) * self.share[:, None]
        firsts = np.flatnonzero(np.diff(self.subject, prepend=-1))
        return np.add.reduceat(by_copy, firsts, axis=1).reshape(len(free), -1)


def forecast_notices(fitted: Fitted, panel: Panel) -> list[Notice]:
    counts = {
        spread.name: len(np.unique(panel.subject[spread.is_new(panel.columns[spread.name])]))
        for spread in spreads(fitted)
    }
    return [unseen_notice(name, count) for name, count in counts.items() if count]
