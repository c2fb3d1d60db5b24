"""How every benchmark prints its figures, and the unit that carries times between machines."""

import time
from collections.abc import Iterable, Sequence

import numpy as np


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, ready for the docs."""
    print(f"\n### {title}\n")
    for row in header, ["---"] * len(header), *rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def yardstick(repeats: int = 51) -> float:
    """The median CPU seconds that NumPy takes to sort 57,600 points by azimuth."""
    x, y = np.random.default_rng(0).standard_normal((2, 57_600), dtype=np.float32)
    times = []
    for _ in range(repeats):
        start = time.process_time()
        np.argsort(np.arctan2(y, x))
        times.append(time.process_time() - start)
    return float(np.median(times))
