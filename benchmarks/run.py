"""Run the benchmarks and print Markdown tables.

run.py                      all of them
run.py NAME...              some sections: peers, large, wide, batches, models, scaling, kernel;
                            or single jobs: those of large.py, or a function such as panels in models.py
run.py --once               one run of each command, and no median of several
run.py --beside RELEASE     time the jobs of large.py for an earlier release too: a commit, or its folder
run.py --publish            put the figures of whole sections into docs/performance.md
"""

import argparse
import re
from collections.abc import Iterable, Iterator

import batches
import calibrated
import do_files
import kernel
import large
import measuring
import models
import scaling
import slow_corners
import targets
from datasets import ROOT, SHARED, WORK
from measuring import hardware, warm_up

COMPARISONS = {
    "peers": targets.ALL,
    "wide": (*calibrated.ALL, *slow_corners.ALL),
    "batches": (*batches.ALL, *do_files.ALL),
    "models": models.ALL,
}
SECTIONS = (*COMPARISONS, "large", "scaling", "kernel")
SINGLE_COMPARISONS = {function.__name__: (function,) for functions in COMPARISONS.values() for function in functions}


def markdown(rows: Iterable[tuple[str, ...]]) -> str:
    """Prints each row as it arrives, since some take minutes."""
    lines = []
    for row in rows:
        new = [f"| {' | '.join(row)} |"]
        if not lines:
            new.append("|---" * len(row) + "|")
        print(*new, sep="\n", flush=True)
        lines += new
    print()
    return "\n".join(lines)


def rows(section: str, publish: bool, release: str | None) -> Iterator[tuple[str, ...]]:
    if section == "scaling":
        figures = scaling.measure_all()
        scaling.plot(figures, (ROOT / "docs/images" if publish else WORK) / "scaling.png")
        yield from scaling.rows(figures)
    elif section == "kernel":
        yield from kernel.rows()
    elif section == "large" or section in large.JOBS:
        yield from large.rows(large.JOBS if section == "large" else [section], release)
    else:
        yield "Job", "moransi", "Compared with", "Ratio"
        for benchmark in (SINGLE_COMPARISONS | COMPARISONS)[section]:
            yield from benchmark()


def put_into_the_manual(section: str, text: str) -> None:
    page = ROOT / "docs/performance.md"
    marked = rf"(?s)(<!-- {section} -->\n).*?(<!-- end -->)"
    page.write_text(re.sub(marked, rf"\g<1>\n{text}\n\n\g<2>", page.read_text(encoding="utf-8")), encoding="utf-8")


def without_release(table: str) -> str:
    """The manual describes today's release alone, which has the first three columns of the large jobs."""
    return "\n".join("|".join(line.split("|")[:4]) + "|" for line in table.splitlines())


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--once", action="store_true")
    parser.add_argument("--beside")
    parser.add_argument("--publish", action="store_true")
    arguments = parser.parse_intermixed_args()
    names = arguments.names or SECTIONS
    if unknown := set(names) - {*SECTIONS, *large.JOBS, *SINGLE_COMPARISONS}:
        parser.error(f"There is no benchmark named {', '.join(sorted(unknown))}.")
    if arguments.once:
        measuring.max_runs = 1

    warm_up()
    print(hardware(), end="\n\n")
    for name in names:
        if name not in ("scaling", "kernel") and not SHARED.is_dir():
            print(f"{name} needs ../shared/data, which is absent.\n")
            continue
        table = markdown(rows(name, arguments.publish, arguments.beside))
        if arguments.publish and name in SECTIONS:
            put_into_the_manual(name, without_release(table) if name == "large" else table)
            put_into_the_manual("hardware", hardware())


if __name__ == "__main__":
    main()
