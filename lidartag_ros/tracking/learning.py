"""Fits the sensor model to true and measured viewpoints, and says how well it does on others."""

import math
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.tracking import viewpoint
from lidartag_ros.tracking.gaussian_process import GaussianProcess
from lidartag_ros.tracking.sensor_model import SensorModel

MIN_PLACES, MAX_PLACES = 6, 120
MAX_SAMPLES = 200_000
_SAME_PLACE = 0.02  # 2% of the range, or about a degree.
_FOLDS, _FEW_PLACES = 5, 12
_INDEPENDENT_FRAMES = 10  # More frames from one place repeat its errors.
_OUTLIER_SIGMAS = 5.0
_CLEARLY_TURNED = math.radians(8)
_SMALLEST_VARIANCE = 1e-12
_CHUNK = 10_000


@dataclass(frozen=True, eq=False)
class Samples:
    """Matching viewpoints (N, 3) of a tag of `size`, if that is known."""

    true: Array
    measured: Array
    size: float | None = None

    def select(self, which: Array) -> "Samples":
        return Samples(self.true[which], self.measured[which], self.size)

    def errors(self, estimates: Array) -> Array:
        """How far estimated viewpoints (N, 3) are from the truth, as x, y and yaw (N, 3)."""
        error = viewpoint.to_planar(estimates) - viewpoint.to_planar(self.true)
        error[:, 2] = np.angle(np.exp(1j * error[:, 2]))
        return error


def learn(samples: Samples) -> SensorModel:
    """Learn the residual from the geometric model, and its scatter."""
    _check(samples)
    return _learn(samples)


def cross_validate(samples: Samples) -> Array:
    """Each measurement (N, 3) as corrected by a model that has no sample from its place."""
    _check(samples)
    places = _places(samples.true)
    folds = places if places.max() < _FEW_PLACES else places % _FOLDS
    corrected = np.empty_like(samples.measured)
    for fold in range(folds.max() + 1):
        model = _learn(samples.select(folds != fold))
        for rows in _chunks(np.flatnonzero(folds == fold)):
            corrected[rows] = model.unbias(samples.measured[rows])
    return corrected


def _learn(samples: Samples) -> SensorModel:
    residuals = viewpoint.difference(samples.measured, samples.true)
    # The other planar pose mirrors the aspect. That is for the filters to resolve; it is no bias.
    true_aspect, measured_aspect = samples.true[:, 2], samples.measured[:, 2]
    flipped = (abs(true_aspect) > _CLEARLY_TURNED) & (true_aspect * measured_aspect < 0)
    residuals[flipped, 2] = -measured_aspect[flipped] - true_aspect[flipped]
    places = _places(samples.true)
    fields = [_learn_coordinate(samples.true, column, places) for column in residuals.T]
    bias_fields, noise_fields = zip(*fields, strict=True)
    return SensorModel(bias_fields, noise_fields, samples.size)


def _learn_coordinate(
    true: Array, residuals: Array, places: Array
) -> tuple[GaussianProcess, GaussianProcess]:
    """Fit the bias, then its scatter; then both again, trusting each place as its scatter says."""
    variances = np.ones(len(true))
    kept = np.ones(len(true), bool)
    for _ in range(2):
        present, place = np.unique(places[kept], return_inverse=True)
        inputs = np.stack([_means(place, column) for column in true[kept].T], axis=1)
        counts = np.minimum(np.bincount(place), _INDEPENDENT_FRAMES)
        doubt = _means(place, variances[kept]) / counts
        bias = GaussianProcess.fit(inputs, _means(place, residuals[kept]), doubt)

        # A place's own samples flatter the fit there, so judge it by the other places.
        flattery = np.zeros(places.max() + 1)
        flattery[present] = bias.value(inputs) - bias.left_out()
        squares = (residuals - _values(bias, true) + flattery[places]) ** 2 + _SMALLEST_VARIANCE
        noise = _learn_scatter(inputs, _means(place, squares[kept]), counts)
        variances = np.exp(_values(noise, true))
        kept = squares <= max(_OUTLIER_SIGMAS**2, np.median(squares / variances)) * variances
    return bias, noise


def _learn_scatter(inputs: Array, mean_squares: Array, counts: Array) -> GaussianProcess:
    from scipy.special import digamma, polygamma

    # The logarithm of a few squares' mean is low and noisy by known amounts.
    logs = np.log(mean_squares) + np.log(counts / 2) - digamma(counts / 2)
    return GaussianProcess.fit(inputs, logs, polygamma(1, counts / 2), float(logs.mean()))


def _places(viewpoints: Array) -> Array:
    """Group the samples (N,) round evenly spread ones, so that a long stop counts as one place."""
    places = np.zeros(len(viewpoints), int)
    distances = np.linalg.norm(viewpoints - viewpoints[0], axis=1)
    for place in range(1, MAX_PLACES):
        if distances.max() < _SAME_PLACE:
            break
        to_new = np.linalg.norm(viewpoints - viewpoints[distances.argmax()], axis=1)
        places[to_new < distances] = place
        distances = np.minimum(distances, to_new)
    return places


def _means(groups: Array, values: Array) -> Array:
    return np.bincount(groups, values) / np.bincount(groups)


def _chunks(rows: Array) -> list[Array]:
    return np.array_split(rows, len(rows) // _CHUNK + 1)


def _values(process: GaussianProcess, points: Array) -> Array:
    return np.concatenate([process.value(chunk) for chunk in _chunks(points)])


def _check(samples: Samples) -> None:
    count = len(samples.true)
    if not MIN_PLACES <= count <= MAX_SAMPLES:
        raise LidartagError(
            f"{count:,} samples; a sensor model needs between {MIN_PLACES} and {MAX_SAMPLES:,}"
        )
    if not np.isfinite([samples.true, samples.measured]).all():
        raise LidartagError("a sample holds a value that is not a finite number")
    places = int(_places(samples.true).max()) + 1
    if places < MIN_PLACES:
        raise LidartagError(
            f"the {count:,} samples come from only {places} different true pose{'s' * (places > 1)}"
            f"; {MIN_PLACES} are needed, so move the camera between samples"
        )
    if np.ptp(samples.measured, axis=0).max() < _SAME_PLACE:
        raise LidartagError("the measured pose stays the same while the true pose changes")
    residuals = abs(viewpoint.difference(samples.measured, samples.true))
    if residuals.max() < 1e-9:
        raise LidartagError("the measured poses are copies of the true ones: nothing to learn")
    stretch, bearing, aspect = np.median(residuals, axis=0)
    if stretch > math.log(2) or max(bearing, aspect) > math.radians(30):
        raise LidartagError(
            f"the measured poses are typically off by a factor of {math.exp(stretch):.3g} in range "
            f"and by {math.degrees(max(bearing, aspect)):.0f}°: too much for a camera's bias, so "
            "check their units and frames"
        )
