"""A fit as a notebook shows it. The template escapes every text, and brings no styles of its own."""

from importlib import resources

from msm_cli.report import terminal
from msm_cli.report.formatted.fit_sections import fit_sections
from msm_cli.report.formatted.rendering import arranged
from msm_cli.report.formatted.table_style import TableStyle
from msm_cli.report.labels import displayed
from msm_cli.results.results import Results
from msm_cli.results.summary import note_text

N_OPEN_TABLES = 2  # the others are folded under their titles


def notebook_html(results: Results) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["displayed"] = displayed
    template = environment.from_string(resources.files(__package__).joinpath("notebook.html").read_text("utf-8"))
    summary = results.typed_summary
    title, *facts = terminal.headline(results)
    tables = [
        arranged(section, TableStyle("table", wide="profile" in section.frame)) for section in fit_sections(results)
    ]
    return template.render(
        title=title,
        facts=[*facts, *map(note_text, summary.data.notes)],
        notices=[notice for notice in summary.notices if notice.code not in results.fitted.spec.quiet],
        tables=tables,
        n_open=N_OPEN_TABLES,
    )
