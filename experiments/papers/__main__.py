"""Regenerate every figure of the five papers, the table of their numbers, and the figure of the gap.

Run from the root of the repository: python -m experiments.papers
"""

import argparse
import functools
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from experiments.papers import gap, table
from experiments.papers.drawing import OUTPUT
from experiments.papers.one_paper import reproduce

# The longest comes first. Nearly all the time goes to compiling, once for each system.
PAPERS = ("jesus2020", "fan2016", "zhang2016", "luo2017", "huang2006")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=OUTPUT, help="the folder to write to")
    parser.add_argument("--jobs", type=int, default=min(3, os.cpu_count() or 1), help="papers at a time")
    arguments = parser.parse_args()
    started = time.perf_counter()

    rows = {}
    curves = {}
    # JAX's threads do not survive a fork.
    with ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn")) as pool:
        for share in pool.map(functools.partial(reproduce, arguments.output), PAPERS):
            rows |= share.rows
            curves |= share.curves
    gap.write(curves, arguments.output)
    print(table.write(rows, arguments.output))
    print(f"\nWrote {arguments.output} in {time.perf_counter() - started:.0f} s.")


if __name__ == "__main__":
    main()
