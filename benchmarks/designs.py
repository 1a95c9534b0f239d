"""The time and the discrepancy of optimised clustered designs: `python -m benchmarks.designs`."""

import argparse
import time

import numpy as np
from scipy.stats import qmc

from bayesqq.designs import clustered_sliced_lhd

# Rows in all, inputs and slices, as in Huang et al. (2016).
SIZES = [(18, 2, 3), (64, 2, 4), (112, 6, 4), (448, 6, 4)]


def measure(rows: int, inputs: int, slices: int, seeds: int) -> str:
    random, optimized, seconds = [], [], []
    for seed in range(seeds):
        random.append(qmc.discrepancy(clustered_sliced_lhd(rows // slices, inputs, slices, False, seed)))
        start = time.perf_counter()
        points = clustered_sliced_lhd(rows // slices, inputs, slices, True, seed)
        seconds.append(time.perf_counter() - start)
        optimized.append(qmc.discrepancy(points))
    return (
        f"| {rows}, {inputs}, {slices} | {np.median(random):.3g} | {np.median(optimized):.3g} "
        f"| {max(optimized):.3g} | {np.median(seconds):.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="designs of each size")
    seeds = parser.parse_args().seeds
    print("| Rows, inputs, slices | Random, median | Optimised, median | Optimised, worst | Seconds, median |")
    print("|---|---|---|---|---|")
    for size in SIZES:
        print(measure(*size, seeds), flush=True)


if __name__ == "__main__":
    main()
