"""Many poses at once."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def crossing(vectors: Array) -> Array:
    """The matrices (N, 3, 3) that take the cross product with each vector, from the left."""
    matrices = np.zeros((len(vectors), 3, 3))
    matrices[:, [2, 0, 1], [1, 2, 0]] = vectors
    matrices[:, [1, 2, 0], [2, 0, 1]] = -vectors
    return matrices


def to_rotvecs(rotations: Array) -> Array:
    """SciPy checks each matrix, which takes most of a solve; it is needed only near a half turn."""
    from scipy.spatial.transform import Rotation

    axes = (rotations[:, [2, 0, 1], [1, 2, 0]] - rotations[:, [1, 2, 0], [2, 0, 1]]) / 2
    sines, cosines = np.linalg.norm(axes, axis=1), (np.einsum("nii->n", rotations) - 1) / 2
    rotvecs = axes * (np.arctan2(sines, cosines) / np.maximum(sines, 1e-15))[:, None]
    if (wide := cosines < -0.99).any():
        rotvecs[wide] = Rotation.from_matrix(rotations[wide]).as_rotvec()
    return rotvecs


def from_rotvecs(rotvecs: Array) -> Array:
    from scipy.spatial.transform import Rotation

    return Rotation.from_rotvec(rotvecs).as_matrix() if len(rotvecs) else np.zeros((0, 3, 3))


def group_sums(groups: Array, values: Array, count: int) -> Array:
    """Add up the values (N, ...) of each of `count` groups."""
    from scipy.sparse import csr_matrix

    size = len(groups)
    members = csr_matrix((np.ones(size), (groups, np.arange(size))), (count, size))
    shape = values.shape[1:]
    return (members @ values.reshape(size, int(np.prod(shape)))).reshape(count, *shape)


@dataclass(frozen=True, eq=False)
class Poses:
    """Rotations (N, 3, 3) and positions (N, 3), with the operations of `Pose`."""

    rotation: Array
    position: Array

    @classmethod
    def of(cls, poses: Iterable[Pose]) -> Poses:
        listed = list(poses)
        return cls(
            np.array([pose.rotation for pose in listed]).reshape(-1, 3, 3),
            np.array([pose.position for pose in listed]).reshape(-1, 3),
        )

    @classmethod
    def joined(cls, *parts: Poses) -> Poses:
        return cls(
            np.concatenate([part.rotation for part in parts]),
            np.concatenate([part.position for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, which: Any) -> Poses:
        return Poses(self.rotation[which], self.position[which])

    def one(self, index: int) -> Pose:
        return Pose(self.rotation[index], self.position[index])

    def __matmul__(self, other: Poses) -> Poses:
        position = times(self.rotation, other.position) + self.position
        return Poses(self.rotation @ other.rotation, position)

    def inverse(self) -> Poses:
        back = transposed(self.rotation)
        return Poses(back, -times(back, self.position))

    def plus(self, steps: Array) -> Poses:
        return Poses(from_rotvecs(steps[:, 3:]) @ self.rotation, self.position + steps[:, :3])

    def minus(self, other: Poses) -> Array:
        turns = to_rotvecs(self.rotation @ transposed(other.rotation))
        return np.hstack([self.position - other.position, turns])

    def replaced(self, which: Array, others: Poses) -> Poses:
        rotation, position = self.rotation.copy(), self.position.copy()
        rotation[which], position[which] = others.rotation, others.position
        return Poses(rotation, position)
