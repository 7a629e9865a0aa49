"""Looking at one column of a file, for the tests of file formats."""

from msm_cli.data.files.opening import open_table
from msm_cli.data.files.raw_table import as_text


def field_of(source, name, reading="value"):
    table = open_table(source, [name])
    position = table.headers.index(name)
    fields, _ = table.read({position: reading})
    return fields[position]


def cells_of(source, name, reading="value"):
    """Each row as text, with dates as year-month-day and "" for a blank."""
    text = as_text(field_of(source, name, reading))
    return text.per_row(text.levels, "").tolist()
