"""The particle filter's seeded source of chance."""

import numpy as np

from lidartag_ros.core.arrays import Array

_POOL_ROWS = 64


class Randomness:
    """Deals normal numbers from a pool, since drawing them anew would take most of an update."""

    def __init__(self, seed: int, particles: int) -> None:
        self._generator = np.random.default_rng(seed)
        # Freeing one large array also stops glibc from handing each update's arrays back to the
        # system, which would double the update's time.
        self._pool = self._generator.standard_normal(_POOL_ROWS * particles).astype(np.float32)
        self._pool.flags.writeable = False
        self._start = self._generator.bit_generator.state

    def rewind(self) -> None:
        """Deal the same numbers again. A new pool at each reset would fragment a node's heap."""
        self._generator.bit_generator.state = self._start

    def normal(self, rows: int, count: int) -> Array:
        """A read-only stretch (rows, count) of the pool."""
        start = int(self.uniform() * (len(self._pool) - rows * count))
        return self._pool[start : start + rows * count].reshape(rows, count)

    def uniform(self) -> float:
        return float(self._generator.random())
