"""For --joins: a variable with any two values, numbers or text, as a variable of 0 and 1."""

from collections.abc import Sequence

import numpy as np

from moransi_cli.arrays import Bools
from moransi_cli.data.categories import level_codes, level_values
from moransi_cli.data.numerals import is_missing_text
from moransi_cli.data.table import Column
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, first_few, option
from moransi_cli.pipeline.dataset import Dataset


def recode_to_zero_and_one(
    dataset: Dataset, variables: Sequence[str], missing: Sequence[str], diagnostics: Diagnostics
) -> None:
    """The later value in sorted order is the 1, in all groups alike. Other numeric variables stay as they are."""
    dataset.table.load(variables)
    recoded = Diagnostics()
    for name in variables:
        column = dataset.table.column(name)
        rows = np.flatnonzero(dataset.selected & _has_value(column, missing))
        ranks = level_codes(column, rows) if column.kind == "text" else column.numbers()[rows]
        levels, first_positions, codes = np.unique(ranks, return_index=True, return_inverse=True)
        if column.kind != "text" and (len(levels) != 2 or levels.tolist() == [0, 1]):
            continue
        texts = [text for _, text in level_values(column, rows[first_positions[:6]])]
        if len(levels) != 2:
            raise MoransiError(
                f"{option('joins')} takes a variable with two values, but {name} has {len(levels):,}: "
                f"{first_few(texts)}.",
                f"Choose two with {option('if_')}, or declare marks for a missing value with {option('missing')}.",
            )
        values = np.full(dataset.table.n_rows, np.nan)
        values[rows] = codes
        dataset.recode(name, values)
        recoded.note(f"In the join counts of {name}, {texts[0]!r} is 0 and {texts[1]!r} is 1.")
    diagnostics.add_similar(recoded.messages)


def _has_value(column: Column, missing: Sequence[str]) -> Bools:
    if column.kind != "text":
        return ~np.isnan(column.numbers())
    return np.array([not (is_missing_text(text) or text in missing) for text in column.texts()])
