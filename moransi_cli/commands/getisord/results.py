"""The results of `getisord`."""

from dataclasses import dataclass

from moransi_cli.commands.place_lists import Place
from moransi_cli.python_help import with_attribute_help
from moransi_cli.results import VariableResult, added, key


@with_attribute_help
@dataclass(frozen=True)
class GetisOrdPlace(Place):
    """Gi* or Gi with its expectation and variance. `p` is the p-value behind the counts."""

    g: float | None = key("Gi* or Gi.")
    e: float | None = key("The expected value of the local statistic.")
    v: float | None = key("The variance of the local statistic.")
    z: float | None = key("The z-value.")
    p: float | None = key("The p-value that decides significance, after any adjustment.")
    cat: str | None = key("The class of the place.")


@with_attribute_help
@dataclass(frozen=True, kw_only=True)
class GetisOrdResult(VariableResult):
    """How many places are hot and cold spots at 5% (p05) and at 1% (p01). The p05 counts include the p01."""

    constant: float | None = key("The constant that was added to each distance.", None)
    hot_p05: int | None = key("The number of hot spots at the 5% level, including those at 1%.", None)
    hot_p01: int | None = key("The number of hot spots at the 1% level.", None)
    cold_p05: int | None = key("The number of cold spots at the 5% level, including those at 1%.", None)
    cold_p01: int | None = key("The number of cold spots at the 1% level.", None)
    N_undefined: int | None = key("The number of places without a test.", None)
    statistic: str = added("The local statistic: 'Gi*' or 'Gi'.", "Gi*")
    pvalue: str = added("The kind of local p-value: 'normal', 'calibrated' or 'permutation'.", "normal")
    adjust: str = added(
        "The adjustment of local p-values: 'none', 'fdr' (false discovery rate) or 'bonferroni'.", "none"
    )
    alternative: str = added("The alternative hypothesis: 'two-sided', 'greater', 'less' or 'directed'.", "two-sided")
    G: float | None = added("Getis and Ord's global G.")
    EG: float | None = added("The expected value of G under the null hypothesis.")
    seG: float | None = added("The standard error of G.")
    zG: float | None = added("The z-value of G.")
    pG: float | None = added("The p-value of G, from the normal distribution.")
    pG_perm: float | None = added("The Monte Carlo (permutation) p-value of G.")
    permutations: int | None = added("The number of permutations.")
    seed: int | None = added("The random seed of the permutations.")
    places: tuple[GetisOrdPlace, ...] | None = added(
        "With `list=`, the local statistic and its test at each listed place."
    )
    p_reliable: bool | None = added(
        "False if the normal p-value of the global test may be far too small, because the data have long tails.",
        release=3,
    )
    _counts_by_z: bool = True
    """The counts go by Stata's classes of z-values, and not by p-values."""
