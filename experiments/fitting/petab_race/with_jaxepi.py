"""One fit with default settings: with_jaxepi.py PROBLEM.yaml SEED TARGET. It prints a line of JSON."""

import json
import sys
import time
import warnings

BEGAN = time.perf_counter()


def main(path: str, seed: int, target: float) -> None:
    import numpy as np

    import jaxepi as je
    from jaxepi.searching.watch import Watch

    reached = []
    tell = Watch.tell

    def noting(watch: Watch, best: float, state: str) -> None:
        if best <= target:
            reached.append(time.perf_counter() - BEGAN)
        tell(watch, best, state)

    Watch.tell = noting
    warnings.simplefilter("ignore", je.JaxepiWarning)
    problem = je.load_petab(path)
    # The published nominal values are near the optimum. The search does not use them, and now it cannot.
    random = np.random.default_rng(seed)
    problem = problem.replace(
        {name: random.uniform(*ends) for name, ends in problem.table["estimate"].items()}
    )
    fit = je.fit(problem, seed=seed, progress=False)
    seconds = time.perf_counter() - BEGAN
    has_reached = fit.negative_log_likelihood <= target
    result = {
        "best": fit.negative_log_likelihood,
        "to_target": min(reached, default=seconds) if has_reached else None,
        "whole": seconds,
        "starts": fit.starts,
        "converged": fit.converged,
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
