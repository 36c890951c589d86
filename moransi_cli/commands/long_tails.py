"""`p_reliable`: whether a global test's normal p-value can be trusted, and the warning where it cannot."""

from collections.abc import Iterable, Sequence

from moransi_cli.diagnostics import Diagnostics, Message, name_groups, name_variables
from moransi_cli.errors import option, with_hints
from moransi_cli.report.table_parts import group_name
from moransi_cli.results import GroupResult

MAX_KURTOSIS = 20
"""Beyond this a few places decide a global statistic, whose distribution is then far from normal."""
_MAX_P, _MAX_BOUND = 0.05, 0.01


def is_p_reliable(kurtosis: float, tests: Iterable[tuple[float | None, float | None]]) -> bool:
    """`tests` are pairs of a z-value under randomization and the normal p-value that is reported.

    Under randomization the moments are exact. So by Cantelli's inequality the two-sided p-value is at most 2/(1 + z²),
    whatever the distribution. With long tails a significant result stands only if that bound is small too.
    """
    if kurtosis <= MAX_KURTOSIS:
        return True
    return not any(p is not None and p < _MAX_P and 2 / (1 + (z or 0.0) ** 2) > _MAX_BOUND for z, p in tests)


def warn_of_long_tails(
    unreliable: Sequence[tuple[str, GroupResult]],
    n_results: int,
    diagnostics: Diagnostics,
    hint: str = f"Add {option('permutations', '9999')}",
) -> None:
    """`unreliable` has the name of what was tested, and the result, for each result whose `p_reliable` is false."""
    if not unreliable:
        return
    names = list(dict.fromkeys(name for name, _ in unreliable))
    text = f"The normal p-value may be far too small for {name_variables(names)}, because of long tails"
    text += f" (kurtosis above {MAX_KURTOSIS})."
    groups = list(dict.fromkeys(group_name(result) for _, result in unreliable))
    if any(groups):
        text += (
            f" This concerns {len(unreliable):,} of {n_results:,} results, in {name_groups(groups)}. In JSON or CSV "
            "output, p_reliable is false for each of them."
        )
    diagnostics.add(Message(with_hints(text, f"{hint}."), is_warning=True, has_footnote=True))
