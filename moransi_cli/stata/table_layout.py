"""The options of `esttab` (Jann 2007, Stata Journal 7, 227-244) and of `estimates table`, as settings of our table."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

from moransi_cli.rendering.paper_table import Rounding, Stars, decimals
from moransi_cli.report.model_table import ModelTableSettings, Statistic
from moransi_cli.stata.macros import list_words
from moransi_cli.stata.parser import ParsedStatement, Syntax, masked, split_options
from moransi_cli.syntax.display_formats import FORMAT, formatted
from moransi_cli.syntax.words import read_number, unquoted

_SPACING = "NOGAPs GAPs COMPress NOLInes LInes NOEQLInes VARwidth() MODELwidth() NOBASElevels obslast"
"""They only change the look, which is our own."""
ESTTAB_OPTIONS = (
    "b[()] se[()] t[()] z[()] p[()] ci[()] not NOSTAr STAR[()] STARLevels() r2[()] ar2[()] pr2[()] aic[()] bic[()] "
    "SCAlars() sfmt() Stats() NOOBS obs MTItles[()] NOMTItles NONUMbers NUMbers DEPvars NODEPvars Label NOLabel "
    "COEFlabels() VARLabels() TItle() Keep() Drop() Order() NOCONStant CONStant NOOMITted NONotes NOTEs[()] ADDNotes() "
    f"BRackets PArentheses NOPArentheses Replace Append rtf tex BOOKTabs csv html md fixed {_SPACING}"
)
ESTIMATES_TABLE_OPTIONS = (
    "b[()] se[()] t[()] p[()] star[()] Stats() STFmt() Keep() Drop() Label TItle() VARWidth() MODELwidth() STYle() "
    "VARLabel NOOMITted vsquish NOEMPTYcells"
)
_STARS = (("*", 0.05), ("**", 0.01), ("***", 0.001))
_BELOW: Mapping[str, Literal["se", "t", "p", "ci"]] = {"se": "se", "t": "t", "z": "t", "p": "p", "ci": "ci"}
_STATISTIC_OPTIONS = {"r2": "r2", "ar2": "r2_a", "pr2": "r2_p", "aic": "aic", "bic": "bic"}
_STATS_SUBOPTIONS = Syntax("stats", options="Fmt() Labels()")


class TableLayout:
    """What it cannot apply is listed in `unsupported`, since the table is shown all the same."""

    def __init__(self, parsed: ParsedStatement) -> None:
        self._parsed = parsed
        self._given = parsed.options
        self.unsupported = list(parsed.unknown_options)

    def of_esttab(self, names: Sequence[str], depvars: Sequence[str]) -> ModelTableSettings:
        """By default it shows t statistics, stars at 5%, 1% and 0.1%, and N."""
        given, settings = self._given, self._shared_settings()
        below = None if "not" in given else settings.below or "t"
        brackets = "" if "noparentheses" in given else "[]" if "brackets" in given else "()"
        own_notes = self._words("notes")
        return replace(
            settings,
            below=below,
            brackets=brackets,
            stars=() if "nostar" in given else self._stars(),
            statistics=self._statistics(),
            shows_numbers="nonumbers" not in given,
            column_titles=self._column_titles(names, depvars),
            order=self._patterns("order"),
            notes=[] if "nonotes" in given else None,
            added_notes=[*([" ".join(own_notes)] if own_notes else []), *self._words("addnotes")],
        )

    def of_estimates_table(self, names: Sequence[str]) -> ModelTableSettings:
        """By default it shows the coefficients alone."""
        levels = sorted((level for word in self._words("star") if (level := read_number(word))), reverse=True)
        stars = [("*" * count, level) for count, level in enumerate(levels, start=1)] or _STARS
        rounding = self._rounding("stfmt", self._parsed.option("stfmt"))
        settings = self._shared_settings()
        return replace(
            settings,
            estimate_rounding=settings.estimate_rounding or partial(formatted, text="%10.0g"),
            stars=stars if "star" in self._given else (),
            statistics=[Statistic(key=key, rounding=rounding) for key in self._words("stats")],
            shows_numbers=False,
            column_titles=names,
        )

    @property
    def own_labels(self) -> dict[str, str]:
        """Those that the statement gives to coefficients."""
        words = self._words("coeflabels") or self._words("varlabels")
        return dict(zip(words[::2], words[1::2], strict=False))

    def _shared_settings(self) -> ModelTableSettings:
        asked = [name for name in _BELOW if name in self._given]
        self.unsupported += asked[1:]
        return ModelTableSettings(
            estimate_rounding=self._rounding("b", self._parsed.option("b")),
            below=_BELOW[asked[0]] if asked else None,
            below_rounding=self._rounding(asked[0], self._parsed.option(asked[0])) if asked else None,
            shows_tests=False,
            keep=self._patterns("keep"),
            drop=self._patterns("drop"),
            title=self._parsed.option("title"),
        )

    def _words(self, name: str) -> list[str]:
        """The value of an option as a list. Its suboptions are not supported."""
        body, suboptions = masked(self._parsed.option(name) or "").split_at_comma()
        if suboptions.text:
            self.unsupported.append(f"the suboptions of {name}()")
        return list(list_words(body.text))

    def _patterns(self, name: str) -> list[str]:
        return list(list_words((self._parsed.option(name) or "").partition(",")[0]))

    def _rounding(self, name: str, typed: str | None) -> Rounding | None:
        """A number of decimals, a display format, or `a3` for at least three significant digits."""
        if not typed:
            return None
        if re.fullmatch(r"\d{1,2}", typed):
            return decimals(int(typed))
        if re.fullmatch(r"a[1-9]", typed):
            return partial(_adaptive, int(typed[1]))
        if FORMAT.fullmatch(typed) and not typed.endswith("s"):
            return partial(formatted, text=typed)
        self.unsupported.append(f"the format {typed} of {name}()")
        return None

    def _stars(self) -> Stars:
        words = self._words("starlevels") or self._words("star")
        levels = list(map(read_number, words[1::2]))
        if len(words) % 2 or not all(levels):
            self.unsupported.append("this form of star()")
            return _STARS
        return [(symbol, level or 0.0) for symbol, level in zip(words[::2], levels, strict=True)] or _STARS

    def _column_titles(self, names: Sequence[str], depvars: Sequence[str]) -> Sequence[str] | None:
        if "nomtitles" in self._given:
            return []
        if "mtitles" in self._given:
            titles = self._words("mtitles")
            return [*titles, *names[len(titles) :]]
        return depvars if "depvars" in self._given else names if "nodepvars" in self._given else None

    def _statistics(self) -> list[Statistic]:
        if "stats" in self._given:
            return self._listed_statistics()
        statistics = [] if "noobs" in self._given else [Statistic(key="N")]
        for name, key in _STATISTIC_OPTIONS.items():
            if name in self._given:
                statistics.append(Statistic(key=key, rounding=self._rounding(name, self._parsed.option(name))))
        formats = self._words("sfmt")
        for at, scalar in enumerate(self._words("scalars")):
            key, _, label = scalar.partition(" ")
            rounding = self._rounding("sfmt", _at_or_last(formats, at))
            statistics.append(Statistic(key=key, label=label.strip() or None, rounding=rounding))
        return statistics

    def _listed_statistics(self) -> list[Statistic]:
        """As in `stats(N ll, fmt(0 3) labels("Observations" "Log likelihood"))`."""
        body, typed = masked(self._parsed.required("stats")).split_at_comma()
        suboptions = read_options(_STATS_SUBOPTIONS, typed.text)
        self.unsupported += [f"{name} in stats()" for name in suboptions.unknown_options]
        formats, labels = (list(list_words(suboptions.option(name) or "")) for name in ("fmt", "labels"))
        return [
            Statistic(
                key=key,
                label=labels[at] if at < len(labels) else None,
                rounding=self._rounding("fmt", _at_or_last(formats, at)),
            )
            for at, key in enumerate(body.text.split())
        ]


def read_options(syntax: Syntax, text: str) -> ParsedStatement:
    """Whatever is not understood counts as unknown. A list keeps its quotes, even around a single element."""
    options: dict[str, list[str]] = {}
    unknown = []
    for typed, value in split_options(masked(text), keeps_quotes=True):
        found = syntax.option_typed_as(typed)
        if found is None or (value and not found.takes_value):
            unknown.append(typed if value is None else f"{typed}()")
        else:
            options[found.name] = [unquoted(value or "") if found.name == "title" else value or ""]
    return ParsedStatement("", options, unknown_options=unknown)


def _at_or_last(words: Sequence[str], at: int) -> str | None:
    return words[min(at, len(words) - 1)] if words else None


def _adaptive(digits: int, value: float) -> str:
    if value == round(value):
        return f"{value:.0f}"
    return f"{value:.{max(1, digits - 1 - math.floor(math.log10(abs(value))))}f}"
