"""The `spregress` call that the Lagrange multiplier tests point to."""

import json
import re
from typing import Any

from moransi_cli.commands.estat.results import ChiSquared, LMTests
from moransi_cli.commands.regression.model import Model
from moransi_cli.errors import option, with_hints
from moransi_cli.options.commands import EstatOptions, SpregressOptions
from moransi_cli.pipeline.weights_settings import WeightsSettings
from moransi_cli.syntax.weights_spec import OBJECT, WeightsSpec

_ALPHA = 0.05
_NOT_CARRIED_OVER = ("errorlag", "dist", "residuals", "output", "replace", "strict", "vce", "table", "digits")
_LAG_OPTIONS = {"sar": "dvarlag", "sem": "errorlag"}


def next_model_note(
    tests: LMTests, lag: WeightsSettings, model: Model, options: EstatOptions, file: str, for_python: bool
) -> str:
    spec = lag.spec.name or lag.spec_with_threshold.full_text
    best = _best_model(tests)
    if best is None:
        return (
            f"Under {spec} neither LM test (Lagrange multiplier) rejects at 5%, so they do not suggest a spatial model."
        )
    text, candidates = _finding(tests, best)
    if model.aweight:
        return f"{text}, but spregress fits no weighted regressions."
    if options.within:
        return with_hints(f"{text}.", f"For a panel, use spxtregress with {option('model', ' '.join(candidates))}.")
    # An absorbed variable becomes a set of indicators.
    absorbed = ["#".join(f"{'i' if one.is_factor else 'c'}.{one.name}" for one in term) for term in model.absorbed]
    variables = [*options.words(), *absorbed]
    # A script passes its weights as parsed specs, and Stata has no list of models.
    if lag.spec.name or (not for_python and all(isinstance(given, WeightsSpec) for given in options.errorlag)):
        flags = ["heteroskedastic"] if model.vce else []
        stata_options = ["gs2sls" if variables[1:] or flags else "ml", f"{_LAG_OPTIONS[best]}({spec})", *flags]
        return f"{text}: {_script_line(variables, stata_options, options, is_named=bool(lag.spec.name))}"
    keywords = {"swm": spec, "model": " ".join(name for name in candidates if name != "sdm" or variables[1:])}
    if model.vce:
        keywords |= {"gs2sls": "", "heteroskedastic": ""}
    for name, value in _carried_over(options).items():
        keywords[name] = "" if value is True else " ".join(value) if isinstance(value, tuple) else str(value)
    marked = [option(name, value) for name, value in keywords.items()]
    if lag.spec.kind == OBJECT:
        marked[0] = "swm=weights"
    if for_python:
        arguments = [
            "data",
            json.dumps(variables[0], ensure_ascii=False),
            json.dumps(variables[1:], ensure_ascii=False),
        ]
        return f"{text}: spregress({', '.join([*arguments, *marked])})"
    return f"{text}: moransi spregress {' '.join([*map(_for_the_shell, [file, *variables]), *marked])}"


def _finding(tests: LMTests, best: str) -> tuple[str, list[str]]:
    """What the tests say, and the models that they leave open. No LM test here looks at lags of the regressors."""
    kind = "lag" if best == "sar" else "error"
    if _rejects(tests.robust_lag) and _rejects(tests.robust_error):
        return f"The LM tests point to a spatial {kind} model, or to one with both lags", ["sar", "sem", "sac", "sdm"]
    if _rejects(tests.lag) and _rejects(tests.error) and not any(map(_rejects, (tests.robust_lag, tests.robust_error))):
        text = (
            "Neither robust LM test rejects, so the tests cannot tell a spatial lag from a spatial error. "
            f"Fit both models and compare them. The larger statistic is that of the spatial {kind} model"
        )
        return text, ["sar", "sem", "sdm"]
    return f"The LM tests point to a spatial {kind} model", [best, "sdm"]


def _script_line(variables: list[str], stata_options: list[str], options: EstatOptions, is_named: bool) -> str:
    """A named matrix brings its own places, where a spec needs the options that give them."""
    carried = _carried_over(options)
    for name, value in carried.items():
        if name not in ("if_", "in_", "by") and (name == "noconstant" or not is_named):
            typed = " ".join(value) if isinstance(value, tuple) else value
            stata_options = [*stata_options, name if value is True else f"{name}({typed})"]
    prefix = f"by {' '.join(options.by)}: " if options.by else ""
    sample = " if e(sample)" if options.if_ and not options.by else ""
    return f"{prefix}spregress {' '.join(variables)}{sample}, {' '.join(stata_options)}"


def _best_model(tests: LMTests) -> str | None:
    """Anselin's (2005) rule: where both plain tests reject, the larger robust statistic decides.

    The two robust statistics differ by as much as the two plain ones, so the larger plain statistic decides as well.
    """
    if not (_rejects(tests.lag) or _rejects(tests.error)):
        return None
    return "sar" if (tests.lag.chi2 or 0.0) > (tests.error.chi2 or 0.0) else "sem"


def _rejects(test: ChiSquared) -> bool:
    return test.p is not None and test.p < _ALPHA


def _carried_over(options: EstatOptions) -> dict[str, Any]:
    """The options that were given, and that mean the same to `spregress`."""
    declared = SpregressOptions.declared()
    return {
        name: value
        for name, value in options.given().items()
        if name in declared and declared[name].section and name not in _NOT_CARRIED_OVER
    }


def _for_the_shell(word: str) -> str:
    """Double quotes work in the shells of all systems."""
    if re.fullmatch(r"[\w./:=+-]+", word):
        return word
    return '"' + re.sub(r'(["$`])', r"\\\1", word) + '"'
