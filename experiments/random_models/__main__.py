"""Try je.threshold on random models. Exits with 1 unless all are right.

The reference's answers are kept in experiments/output/random_models.
"""

import argparse
import multiprocessing
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import TypeVar, get_args

from rich.console import Console
from rich.progress import track

from experiments.random_models.cases import draw
from experiments.random_models.verdicts import Outcome, try_seed

Result = TypeVar("Result")

# JAX keeps the memory of every model that it has compiled, so workers are replaced after so many.
CASES_PER_WORKER = 8


def _in_batches(job: Callable[[int], Result], seeds: range, workers: int, size: int) -> Iterator[Result]:
    """Each seed's result as it comes, with new processes for each batch."""
    for first in range(0, len(seeds), size):
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        try:
            futures = [pool.submit(job, seed) for seed in seeds[first : first + size]]
            yield from (future.result() for future in as_completed(futures))
        finally:
            pool.shutdown(cancel_futures=True)


def _with_progress(results: Iterator[Result], total: int) -> Iterator[Result]:
    """A bar on a terminal, and a line for each tenth of the way in a log."""
    if sys.stdout.isatty():
        yield from track(results, "Cases", total, console=Console(soft_wrap=True))
        return
    for done, result in enumerate(results, start=1):
        yield result
        if done % max(1, total // 10) == 0:
            print(f"{done} of {total}", file=sys.stderr)


def show(seed: int) -> None:
    case = draw(seed)
    print(f"# {case.description}\n# {case.answer()}\n{case.text}", end="")


def fill_answers(seeds: range, workers: int) -> None:
    cases = list(_with_progress(_in_batches(draw, seeds, workers, len(seeds)), len(seeds)))
    print(f"{len(cases)} answers are ready")


def hunt(seeds: range, workers: int) -> bool:
    """Print each case that is not right, and say whether all were."""
    counts: Counter[Outcome] = Counter()
    results = _in_batches(try_seed, seeds, workers, workers * CASES_PER_WORKER)
    for case, verdict in _with_progress(results, len(seeds)):
        counts[verdict.outcome] += 1
        if verdict.outcome != "right":
            print(f"Seed {case.seed}, {verdict.outcome}: {case.description}\n{verdict}\n", flush=True)
    print(", ".join(f"{counts[outcome]} {outcome}" for outcome in get_args(Outcome)))
    return counts["right"] == len(seeds)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.random_models", description=__doc__)
    parser.add_argument("--count", type=int, default=300, help="how many seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=2, help="how many processes")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one model file, with its answer")
    parser.add_argument("--answers-only", action="store_true", help="run the reference, and not jaxepi")
    options = parser.parse_args()
    if min(options.count, options.workers) < 1 or min(options.first, options.show or 0) < 0:
        parser.error("--count and --workers must be at least 1, and seeds at least 0")
    seeds = range(options.first, options.first + options.count)
    if options.show is not None:
        show(options.show)
    elif options.answers_only:
        fill_answers(seeds, options.workers)
    elif not hunt(seeds, options.workers):
        sys.exit(1)


if __name__ == "__main__":
    main()
