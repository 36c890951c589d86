"""The cost of calibrated p-values, which `--adjust` takes by default. The rows are as in targets.py."""

from collections.abc import Iterator

from datasets import ROOT, SHARED
from measuring import earlier_command, in_turns, our_command
from targets import KNN8, MESH, POPULATION, POW2, Row, faster, times_as_long


def _against_plain_local(job: str, *arguments: object) -> Row:
    adjusted, plain = in_turns(our_command(*arguments, "--adjust", "fdr"), our_command(*arguments, "--local"))
    return times_as_long(f"{job}, `--adjust fdr`", adjusted, "`--local`", plain)


def calibrated_decay() -> Iterator[Row]:
    yield _against_plain_local("3,107 places, `pow 2`", ROOT / "sample_data/elect80.dta", "pc_turnout", *POW2)
    yield _against_plain_local("13,291 places, `pow 2`", SHARED / "kondo/tokyo_mesh.csv", POPULATION, *POW2)
    yield _against_plain_local("178,397 places, `pow 2`", MESH, POPULATION, *POW2)


def calibrated_threshold() -> Iterator[Row]:
    """Release b1f905b had another method, which the present one must not fall behind."""
    counties = SHARED / "kondo/NAT.dta", "HR90", "--lat", "_CY", "--lon", "_CX", "--adjust", "fdr"
    for spec, distance in (("bin", 500), ("pow 1", 300)):
        arguments = *counties, "--swm", spec, "--dist", distance
        mine, earlier = in_turns(our_command(*arguments), earlier_command("b1f905b", *arguments))
        yield faster(f"3,085 counties, `{spec} --dist {distance}`, `--adjust fdr`", mine, "release b1f905b", earlier)


def calibrated_knn() -> Iterator[Row]:
    yield _against_plain_local("178,397 places, `knn 8`", MESH, POPULATION, *KNN8)


ALL = (calibrated_decay, calibrated_threshold, calibrated_knn)
