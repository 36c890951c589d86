"""Putting the template, the scripts and the data of a web page into one file."""

import html
import json
from collections.abc import Sequence
from importlib.resources import files
from itertools import accumulate
from string import Template

from moransi_cli.diagnostics import Diagnostics
from moransi_cli.rendering.escapes import visible
from moransi_cli.report.page.content import MAX_PLACES_PER_MAP, page_content
from moransi_cli.report.plot_data import MapPanel

MAX_PLACES_PER_PAGE = 1_000_000
"""Over all its maps."""
_SCRIPTS = ("data.js", "plot.js", "map.js", "scatter.js", "page.js")


def web_page(panels: Sequence[MapPanel], name: str, diagnostics: Diagnostics) -> bytes:
    """The page repeats the run's warnings, since it may be read by someone who never saw them."""
    totals = accumulate(min(len(panel.classes), MAX_PLACES_PER_MAP) for panel in panels)
    included = panels[: sum(total <= MAX_PLACES_PER_PAGE for total in totals)]
    warnings = list(diagnostics.warnings)
    if len(included) < len(panels):
        left_out = (
            f"holds only the first {len(included):,} of {len(panels):,} maps, as a page has room for "
            f"{MAX_PLACES_PER_PAGE:,} places in all."
        )
        warnings.append(f"This page {left_out}")
        diagnostics.note(f"{name} {left_out}", "Put {var} and {group} in the path to get a page for each.")
    if any(len(panel.classes) > MAX_PLACES_PER_MAP for panel in included):
        diagnostics.note(
            f"{name} shows a random sample of {MAX_PLACES_PER_MAP:,} places in each map, and counts all places.",
            "A picture, such as a .png file, shows them all.",
        )

    data = json.dumps(page_content(included, warnings), separators=(",", ":"), allow_nan=False)
    page = Template(_package_file("page.html")).substitute(
        title=html.escape(visible(f"{panels[0].title} of {panels[0].variable}")),
        style=_package_file("page.css"),
        # Without a `<`, no text of the user can end the element or start a comment.
        data=data.replace("<", r"\u003c"),
        script="\n".join(map(_package_file, _SCRIPTS)),
    )
    return page.encode()


def _package_file(name: str) -> str:
    return files("moransi_cli.report.page").joinpath(name).read_text(encoding="utf-8")
