"""The probabilities of cycles as square matrices of numbers, for a cohort model in a spreadsheet."""

from dataclasses import replace

from msm_cli.predict.table_words import MARGINAL
from msm_cli.report.formatted.columns_of_tables import notes_of
from msm_cli.report.formatted.paper_table import PaperTable
from msm_cli.report.formatted.pivoting import wide_table
from msm_cli.report.formatted.rounding_rules import label_cell
from msm_cli.report.formatted.section import Section


def has_matrices(section: Section) -> bool:
    needed = {"profile", "from_time", "to_time", "from_state", "to_state", "estimate"}
    return section.are_cycles and needed <= set(section.frame) and "draw" not in section.frame


def matrices_by_profile(section: Section, digits: int | None) -> dict[str, list[PaperTable]]:
    """By the profile's display name, a table for each cycle. A starting mix is no state, so it has no row."""
    frame = section.frame[section.frame["from_state"] != MARGINAL]
    by_profile = {}
    for profile, rows in frame.groupby("profile", sort=False):
        matrices = []
        for number, (times, of_cycle) in enumerate(rows.groupby(["from_time", "to_time"], sort=False), 1):
            start, end = (label_cell(float(time)).text for time in times)
            one_cycle = replace(
                section,
                title=f"Cycle {number}: {start} to {end}",
                frame=of_cycle[["from_state", "to_state", "estimate"]],
            )
            matrices.append(replace(wide_table(one_cycle, digits), notes=[]))
        notes = notes_of(replace(section, frame=rows), has_intervals=False)
        matrices[-1] = replace(matrices[-1], notes=notes)
        by_profile[section.names.profile(str(profile))] = matrices
    return by_profile
