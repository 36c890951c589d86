"""Inference for local statistics: which p-values they get, and which of those decide the counts, list and map."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Bools, Floats
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import counted, option
from moransi_cli.options.commands import LocalTestOptions
from moransi_cli.pipeline.lagged_variables import LaggedVariables
from moransi_cli.pipeline.outputs import ColumnKind
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.pvalues import Tails, adjusted_p, normal_p
from moransi_cli.weights.protocol import Weights

ALPHA = 0.05
PASSES_PER_PERMUTATION = 1 / 20
"""For the progress bar: permutations share their passes over the weights."""

_SOURCES = {"normal": "normal approximation", "permutation": "conditional permutation", "calibrated": "calibrated"}
_ADJUSTMENTS = {"fdr": ", FDR-adjusted", "bonferroni": ", Bonferroni-adjusted"}


class LocalPValues(NamedTuple):
    """Of one local statistic of one variable."""

    p: Floats
    """The p-values that decide."""
    in_upper_tail: Bools
    columns: dict[str, Floats]
    """Every kind of p-value that was computed, by the last part of its column's prefix."""


@dataclass(frozen=True)
class LocalInference:
    """How the places are tested."""

    pvalue: str
    """normal, permutation or calibrated."""
    adjust: str
    alternative: str
    permutations: int
    """0 where no local permutation p-value would be seen."""

    @property
    def passes(self) -> float:
        """The cost for one variable, beside the permutations, in passes over the weights."""
        return 10 if self.pvalue == "calibrated" else 1

    def caution_if_normal(self, statistic: str, hint: str, was_asked_for: bool, diagnostics: Diagnostics) -> None:
        if self.pvalue != "normal":
            return
        if self.adjust != "none":
            diagnostics.warn(
                f"{option('adjust')} is applied to normal p-values of {statistic}. These are inaccurate when small, so "
                "a false discovery rate or Bonferroni adjustment can report false clusters.",
                f"Use {hint}.",
            )
        elif not was_asked_for:
            diagnostics.note(
                f"The p-values of {statistic} are normal approximations, which are inaccurate when small.",
                f"For better ones, use {hint}.",
            )

    def column_kinds(self, prefix: str, statistic: str) -> list[ColumnKind]:
        """The columns of p-values beside the normal one."""
        kinds = []
        if self.permutations:
            kinds.append(ColumnKind(f"{prefix}_pperm", f"Permutation p of {statistic} of"))
        if self.adjust != "none":
            kinds.append(ColumnKind(f"{prefix}_padj", f"Adjusted p ({self.adjust}) of {statistic} of"))
        if self.pvalue == "calibrated":
            kinds.append(ColumnKind(f"{prefix}_pcal", f"Calibrated p of {statistic} of"))
        return kinds

    def calibrated_tails(self, weights: Weights, permuted: LaggedVariables, runner: Runner) -> Tails | None:
        """The tails of the lags, if they are wanted."""
        if self.pvalue != "calibrated":
            return None

        from moransi_cli.stats.calibrated import calibrated_tails

        return calibrated_tails(weights, permuted.z, permuted.lag, runner)

    def p_values(
        self, z: Floats, permuted: Tails | None, calibrated: Tails | None, diagnostics: Diagnostics
    ) -> LocalPValues:
        """For one variable. Clustering makes `z` positive, and the `high` tails small."""
        columns = {"p": normal_p(z, self.alternative)}
        p, in_upper_tail = columns["p"], z > 0
        for key, kind, tails in (("pperm", "permutation", permuted), ("pcal", "calibrated", calibrated)):
            if tails:
                columns[key] = tails.p(self.alternative)
                if kind == self.pvalue:
                    p, in_upper_tail = columns[key], tails.high < tails.low
        if self.pvalue == "permutation":
            self._note_too_few_permutations(int(np.isfinite(p).sum()), diagnostics)
        if self.adjust != "none":
            p = columns["padj"] = adjusted_p(p, self.adjust)
        return LocalPValues(p, in_upper_tail, columns)

    def criterion(self, levels: str = str(ALPHA)) -> str:
        """For a map's legend."""
        return f"{self.pvalue} p < {levels}{_ADJUSTMENTS.get(self.adjust, '')}".removeprefix("normal ")

    def _note_too_few_permutations(self, n_tests: int, diagnostics: Diagnostics) -> None:
        """Say so when the smallest possible p-value misses the cut-off that one place on its own has to meet."""
        sides = 2 if self.alternative == "two-sided" else 1
        smallest = sides / (self.permutations + 1)
        cutoff, name = (ALPHA, "cut-off") if self.adjust == "none" else (ALPHA / n_tests, "adjusted cut-off")
        if smallest >= cutoff:
            who = "only many places together" if self.adjust == "fdr" else "no place"
            diagnostics.note(
                f"With {counted(self.permutations, 'permutation')} no local p-value can be below {smallest:.2g}, and "
                f"the {name} for 5% is {cutoff:.2g}, so {who} can be significant.",
                f"To reach that level, use {option('permutations', math.ceil(sides / cutoff))} or more.",
            )


def choose_inference(options: LocalTestOptions, pvalue: str | None, alternative: str, generate: bool) -> LocalInference:
    """`pvalue` is the kind that the user's options demand, if they demand one."""
    adjust = options.adjust or "none"
    if pvalue is None and options.permutations:
        pvalue = "permutation"
    elif pvalue is None:
        pvalue = "normal" if adjust == "none" else "calibrated"
    shows_permutations = generate or pvalue == "permutation"
    return LocalInference(pvalue, adjust, alternative, options.permutations if shows_permutations else 0)


def tails_of_column(tails: Tails | None, k: int) -> Tails | None:
    return None if tails is None else Tails(tails.high[:, k], tails.low[:, k])


def describe_pvalues(pvalue: str | None, adjust: str | None) -> str:
    return f"p-values: {_SOURCES[pvalue or 'normal']}{_ADJUSTMENTS.get(adjust or '', '')}"
