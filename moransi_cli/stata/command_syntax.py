"""The statements that stand for our commands: their syntax, and their options as the commands' keywords.

A pasted line and a do-file both use these, so they accept the same. A regression takes the options of `estat` too.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import NotSupported, UsageError
from moransi_cli.options.commands import (
    EstatOptions,
    GetisOrdOptions,
    SpatialModelOptions,
    SpgenOptions,
    SpregressOptions,
    SpxtregressOptions,
)
from moransi_cli.options.shared import Options
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax, abbreviations
from moransi_cli.syntax.words import read_number

REGHDFE_RESIDUALS = "_reghdfe_resid"

_MODEL_OPTIONS = "Robust vce() CLuster() NOConstant Absorb()"
DISPLAY_OPTIONS = (
    "Level() NOHEader NOTABle noci NOPValues NOOMITted vsquish NOEMPTYcells BASElevels ALLBASElevels cformat() "
    "pformat() sformat() NOFVLABel NOLabel fvwrap() fvwrapon() NOLSTRETCH COEFLegend NOCNSReport"
)
MAXIMIZE_OPTIONS = (
    "NOLOg log ITERate() DIFficult TECHnique() TRace GRADient showstep HESSian SHOWTOLerance TOLerance() LTOLerance() "
    "NRTOLerance() NONRTOLerance from()"
)
"""They steer Stata's search for the maximum, and not where that lies."""
_REGHDFE_OPTIONS = (
    "NOAbsorb RESiduals[()] compact POOLsize() NOFOOTnote Verbose() TIMEit TOLerance() ITERate() MAXITerations()"
)
_UNITS = {"mile": "mi", "miles": "mi", "kilometer": "km", "kilometers": "km", "kilometres": "km"}
_MAX_GRAPH_NAME = 60


def command_syntax(name: str, options: type[Options]) -> Syntax:
    if options is EstatOptions:
        return _regression_syntax(name)
    if options is SpregressOptions:
        return SPREGRESS
    if options is SpxtregressOptions:
        return SPXTREGRESS
    return Syntax(name, Clause.BY | Clause.IF_IN, command_options=options)


def _regression_syntax(name: str, more_options: str = "") -> Syntax:
    options = f"{_MODEL_OPTIONS} {DISPLAY_OPTIONS} Beta {more_options}"
    return Syntax(name, Clause.BY | Clause.IF_IN | Clause.WEIGHT, options, command_options=EstatOptions)


REGRESS = _regression_syntax("REGress")
AREG = _regression_syntax("areg")
REGHDFE = _regression_syntax("reghdfe", _REGHDFE_OPTIONS)
REGRESSIONS = (REGRESS, AREG, REGHDFE)
ESTAT_MORAN = _regression_syntax("estat moran")
SPREGRESS = Syntax(
    "spregress",
    Clause.BY | Clause.IF_IN,
    f"force Robust vce() impower() GRIDsearch() Beta {MAXIMIZE_OPTIONS} {DISPLAY_OPTIONS}",
    command_options=SpregressOptions,
)
SPXTREGRESS = replace(SPREGRESS, name="spxtregress", command_options=SpxtregressOptions)


def only_shows_again(parsed: ParsedStatement) -> bool:
    """A model's statement without variables shows the last model again, as in `spregress, coeflegend`."""
    layout = {name.removesuffix("()").lower() for name in DISPLAY_OPTIONS.split()} - {"level"}
    return not (parsed.arguments or parsed.unknown_options) and parsed.options.keys() <= layout


def command_keywords(parsed: ParsedStatement, options: type[Options]) -> dict[str, Any]:
    """The options, the weight and `by` as keywords of the class `options`. A bare `graph` is True.

    Stata's options that only lay out a regression's table are left out.
    """
    keywords: dict[str, Any] = {}
    for name, values in parsed.options.items():
        if name == "errorlag":
            keywords[name] = list(values)
        elif name in options.declared():
            keywords[name] = values[-1] or True
    if keywords.get("dunit") in _UNITS:
        keywords["dunit"] = _UNITS[keywords["dunit"]]
    if options in (SpgenOptions, GetisOrdOptions) and keywords.keys() >= {"largesize", "lat"}:
        # For large data, Stata's spgen and getisord measure on a sphere.
        keywords["approx"] = True
    if parsed.option("residuals") == "":
        keywords["residuals"] = REGHDFE_RESIDUALS
    if issubclass(options, SpatialModelOptions):
        keywords |= _spatial_lags(parsed) | _spatial_estimator(parsed)
    elif vce := _variance_type(parsed):
        keywords["vce"] = vce
    add_keywords(keywords, {"by": parsed.by, "aweight": parsed.aweight or parsed.pweight})
    return keywords


def add_keywords(keywords: dict[str, Any], more: Mapping[str, Any]) -> None:
    """Add those of `more` that have a value. Only `errorlag` may be among both."""
    for name, value in more.items():
        if not value:
            continue
        if name not in keywords:
            keywords[name] = value
        elif name == "errorlag":
            keywords[name] = [*keywords[name], *value]
        else:
            raise UsageError(f"The statement has {name.rstrip('_')} twice. Keep one.")


def _spatial_lags(parsed: ParsedStatement) -> dict[str, str]:
    """Stata lets each lag of `spregress` be repeated. Here that works only for more variables under one matrix."""
    lags = {}
    for name in parsed.options.keys() & {"dvarlag", "errorlag", "ivarlag"}:
        values = parsed.options[name]
        weights = {value.rpartition(":")[0].strip() for value in values} if name == "ivarlag" else set(values)
        if len(weights) > 1:
            raise NotSupported(f"{name}() is supported with one matrix only.")
        more_variables = [value.rpartition(":")[2] for value in values[1:]] if name == "ivarlag" else []
        lags[name] = " ".join([values[0], *more_variables])
    return lags


def require_search(parsed: ParsedStatement) -> None:
    if parsed.option("iterate") == "0":
        raise NotSupported("With iterate(0), Stata shows its starting values and no estimates.", "Leave it out.")


def _spatial_estimator(parsed: ParsedStatement) -> dict[str, str]:
    require_search(parsed)
    if parsed.option("impower") not in (None, "2"):
        raise NotSupported(f"The model is supported with impower(2), and not impower({parsed.option('impower')}).")
    vce = parsed.option("vce") or ("robust" if "robust" in parsed.options else "oim")
    if vce == "oim":
        return {}
    if vce not in abbreviations("Robust"):
        raise NotSupported(f"The model is supported with vce(oim) or vce(robust), and not vce({vce}).")
    if "gs2sls" in parsed.options:
        raise NotSupported("vce(robust) is for maximum likelihood.", "With gs2sls, use heteroskedastic.")
    return {"vce": "robust"}


def _variance_type(parsed: ParsedStatement) -> str | None:
    """What `vce()`, `cluster()`, `robust` and a pweight come to."""
    vce, cluster = parsed.option("vce"), parsed.option("cluster")
    if vce and cluster:
        raise UsageError("Give either vce() or cluster(), not both.")
    if vce:
        return vce
    if cluster:
        return f"cluster {cluster}"
    return "robust" if "robust" in parsed.options or parsed.pweight else None


def report_unapplied_options(
    parsed: ParsedStatement, options: type[Options], diagnostics: Diagnostics, default_level: float = 95
) -> None:
    """Of the options that lay out a regression's table, these would put other numbers into it."""
    level = parsed.option("level") or f"{default_level:g}"
    if options is EstatOptions and read_number(level) != 95:
        diagnostics.warn(
            f"The level {level} is not applied: the intervals of a regression are at 95%.", "Leave it out."
        )
    if "beta" in parsed.options:
        diagnostics.note("beta is not applied: the table shows confidence intervals, and no standardized coefficients.")


def names_variables(options: type[Options], keyword: str) -> bool:
    """Whether the option's value names variables of the data, which Stata lets one abbreviate."""
    return str(options.declared()[keyword].metavar).startswith("VAR") and keyword != "shape_id"


def free_graph_path(
    command: str, variables: Sequence[str], is_taken: Callable[[str], bool], diagnostics: Diagnostics
) -> str:
    """A name for the picture of a bare `graph`, for which Stata would open a window."""
    stem = re.sub(r"\W+", "_", "_".join([command, *variables[:3]]))[:_MAX_GRAPH_NAME].rstrip("_")
    paths = (f"{stem}.png" if number == 1 else f"{stem}_{number}.png" for number in count(1))
    path = next(path for path in paths if not is_taken(path))
    diagnostics.note(f"There is no window for the graph, so it is saved as {path}.")
    return path
