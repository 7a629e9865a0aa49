"""What the paragraph of methods says of a life table."""

from collections.abc import Iterator

from msm_cli.model.display_names import DisplayNames
from msm_cli.model.model import Model
from msm_cli.spec.life_table_block import TableUse
from msm_cli.wording import joined_by_and

USES: dict[TableUse, str] = {
    "only": "The hazard of {} was the table's.",
    "add": "The hazard of {} was the table's plus an excess hazard, which is what its coefficients describe.",
    "multiply": "The hazard of {} was the table's times a ratio, which is what its coefficients describe.",
}


def life_table_sentences(model: Model) -> Iterator[str]:
    settings = model.spec.life_table
    table = model.facts.life_table
    if settings is None or table is None:
        return
    yield (
        f"General mortality came from the life table {table.source}, by {joined_by_and(settings.names)}. Its rates "
        "were taken as known, and as constant from each row to the next and after the last."
    )
    if settings.probability:
        yield "Each of its probabilities q, over a band of ages of width w, became the rate -log(1 - q) / w."
    if table.is_closed:
        yield "A closing probability of 1 was given the rate of the row before."
    for use, sentence in USES.items():
        labels = model.spec.using_life_table(use)
        if labels:
            yield sentence.format(joined_by_and(map(DisplayNames.of(model.spec).transition, labels)))
