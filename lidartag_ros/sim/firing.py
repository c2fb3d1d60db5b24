"""Where and when each kind of LiDAR fires."""

import math
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array

PERIOD = 0.1


@dataclass(frozen=True, eq=False)
class Rays:
    """Unit directions (3, N), seconds after the start (N,), and rings (N,) where there are any."""

    directions: Array
    times: Array
    rings: Array | None = None


@dataclass(frozen=True)
class Spinning:
    """Lasers in firing order, in degrees, turning clockwise at 10 Hz from straight behind."""

    elevations: tuple[float, ...]
    offsets: tuple[float, ...]
    columns: int

    def fire(self, start: float, duration: float, rng: np.random.Generator) -> Rays:
        count = max(1, round(self.columns * duration / PERIOD))
        steps = np.arange(count)[:, None]
        # The motor is not locked to the firing, so each sweep falls between the last one's rays.
        heading = math.pi - (steps + rng.random()) * math.tau / self.columns
        elevations = np.radians(self.elevations)
        offsets = np.radians(np.resize(self.offsets, len(elevations)))
        lasers = np.cos(elevations) * np.exp(1j * offsets)
        flat = (np.exp(1j * heading) * lasers).ravel()
        directions = np.array([flat.real, flat.imag, np.tile(np.sin(elevations), count)])
        times = np.repeat(steps * PERIOD / self.columns, len(lasers))
        return Rays(directions, times, np.tile(elevations.argsort().argsort(), count))


@dataclass(frozen=True)
class Rosette:
    """One laser behind two prisms that turn against each other, as in a Livox Mid-40."""

    field_of_view: float = 38.4
    rate: int = 100_000

    def fire(self, start: float, duration: float, rng: np.random.Generator) -> Rays:
        times = np.arange(round(duration * self.rate)) / self.rate
        first, second = (math.tau * rpm / 60 * (start + times) for rpm in (7294, -4664))
        bend = math.radians(self.field_of_view) / 4
        left, up = bend * (np.cos(first) + np.cos(second)), bend * (np.sin(first) + np.sin(second))
        angle = np.hypot(left, up)
        scale = np.sinc(angle / math.pi)
        return Rays(np.array([np.cos(angle), left * scale, up * scale]), times)


@dataclass(frozen=True)
class Dome:
    """Four lasers that circle quickly and nod slowly, never repeating, like a Livox Mid-360."""

    lowest: float = -7.0
    highest: float = 52.0
    rate: int = 200_000

    def fire(self, start: float, duration: float, rng: np.random.Generator) -> Rays:
        steps = np.arange(round(duration * self.rate))
        times, laser = steps / self.rate, steps % 4
        azimuth = -math.tau * 181.3 * (start + times) + 0.004 * laser
        nod = (1 - np.cos(math.tau * 9.87 * (start + times))) / 2
        elevation = np.radians(self.lowest + 1.5 * laser + nod * (self.highest - self.lowest - 4.5))
        flat = np.cos(elevation)
        directions = np.array([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)])
        return Rays(directions, times)


def _even(highest: float, count: int) -> tuple[float, ...]:
    return tuple(np.linspace(highest, -highest, count).tolist())


VLP16 = Spinning((-15, 1, -13, 3, -11, 5, -9, 7, -7, 9, -5, 11, -3, 13, -1, 15), (0,), 1800)
# fmt: off
VLP32C = Spinning(
    (-25, -1, -1.667, -15.639, -11.31, 0, -0.667, -8.843, -7.254, 0.333, -0.333, -6.148, -5.333,
     1.333, 0.667, -4, -4.667, 1.667, 1, -3.667, -3.333, 3.333, 2.333, -2.667, -3, 7, 4.667, -2.333,
     -2, 15, 10.333, -1.333),
    (-1.4, 4.2, -1.4, 1.4, -1.4, 1.4, -4.2, 1.4, -1.4, 4.2, -1.4, 1.4, -4.2, 1.4, -4.2, 1.4, -1.4,
     4.2, -1.4, 4.2, -4.2, 1.4, -1.4, 1.4, -1.4, 1.4, -1.4, 4.2, -4.2, 1.4, -1.4, 1.4),
    1800,
)
# fmt: on
OS1_64 = Spinning(_even(16.6, 64), (3.16, 1.05, -1.05, -3.16), 1024)
OS1_128 = Spinning(_even(22.5, 128), (4.22, 1.41, -1.41, -4.22), 2048)
