"""What `table()` of results gives back."""

from collections.abc import Sequence

from moransi_cli.rendering.notebook import write_html
from moransi_cli.rendering.paper_table import PaperTable
from moransi_cli.rendering.plain_text import write_for_print
from moransi_cli.rendering.result_table import ResultTable


class TableText(str):
    """A table for a paper, as text. A notebook shows it as a table."""

    _html = ""

    @classmethod
    def of(cls, tables: Sequence[PaperTable]) -> "TableText":
        shown = [ResultTable(paper=table) for table in tables]
        text = cls(write_for_print(shown))
        text._html = write_html(shown, warnings=())
        return text

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html
