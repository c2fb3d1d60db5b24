"""Which detection is which mapped tag, where ids repeat and tags may have been moved."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap

# What a map that was made with a tape may be off by.
_MAP_DISTANCE, _MAP_SCALE, _MAP_ANGLE = 0.05, 0.01, np.radians(3)
_SIGMAS = 4


class Match(NamedTuple):
    detection: Detection
    tag: MappedTag

    @property
    def is_round(self) -> bool:
        """A round tag has a centre and a normal, but no upright."""
        return not family(self.tag.family).is_square


def possible_matches(detections: Sequence[Detection], tag_map: TagMap) -> list[Match]:
    return [
        Match(detection, tag)
        for detection in detections
        for tag in tag_map.find(detection.family, detection.id)
        if abs(tag.size - detection.size) <= 0.05 * tag.size
    ]


def largest_agreeing_sets(matches: Sequence[Match]) -> list[list[Match]]:
    """The largest sets in which every two tags lie to each other as the map has it."""
    agree = _agreement(matches)
    groups: set[frozenset[int]] = set()
    covered = np.zeros(len(matches), bool)
    for seed in np.argsort(-agree.sum(axis=1), kind="stable"):
        if covered[seed]:
            continue
        group, rest = [seed], np.flatnonzero(agree[seed])
        while len(rest):
            group.append(rest[agree[np.ix_(rest, rest)].sum(axis=1).argmax()])
            rest = rest[agree[group[-1], rest]]
        covered[group] = True
        groups.add(frozenset(group))
    most = max(map(len, groups))
    largest = sorted(sorted(group) for group in groups if len(group) == most)
    return [[matches[index] for index in group] for group in largest]


def _agreement(matches: Sequence[Match]) -> Array:
    """Whether each two matches (N, N) can both be right."""
    is_round = np.array([match.is_round for match in matches])
    seen_offsets, seen_turns = _relations([match.detection.pose for match in matches], is_round)
    offsets, turns = _relations([match.tag.pose for match in matches], is_round)
    spread = _SIGMAS * np.array([_sigmas(match) for match in matches])
    distances = np.linalg.norm(offsets, axis=2)
    slack = _MAP_DISTANCE + _MAP_SCALE * distances + spread[:, 0, None] + spread[:, 0]
    swing = _MAP_ANGLE + spread[:, 1]

    between_normals = np.abs(_acos(seen_turns[..., 2, 2]) - _acos(turns[..., 2, 2]))
    between_frames = _acos(((seen_turns * turns).sum(axis=(2, 3)) - 1) / 2)
    angles = np.where(is_round[:, None] | is_round, between_normals, between_frames)
    agree = (
        (np.abs(np.linalg.norm(seen_offsets, axis=2) - distances) < slack)
        & (np.linalg.norm(seen_offsets - offsets, axis=2) < slack + distances * swing[:, None])
        & (angles < swing[:, None] + swing)
    )
    for side in zip(*matches, strict=True):  # Each detection and each mapped tag is used once.
        identities = np.array([id(item) for item in side])
        agree &= identities[:, None] != identities
    return agree & agree.T


def _relations(poses: Sequence[Pose], is_round: Array) -> tuple[Array, Array]:
    """Each tag's place (N, N, 3) and rotation (N, N, 3, 3) in each other tag's frame."""
    positions = np.array([pose.position for pose in poses])
    rotations = np.array([pose.rotation for pose in poses])
    offsets = (positions - positions[:, None]) @ rotations
    offsets[is_round, :, 0] = np.linalg.norm(offsets[is_round, :, :2], axis=2)
    offsets[is_round, :, 1] = 0
    return offsets, rotations.transpose(0, 2, 1)[:, None] @ rotations


def _sigmas(match: Match) -> tuple[float, float]:
    """Of the position and of the angle, without a round tag's unknown spin."""
    covariance, axes = match.detection.covariance, match.detection.pose.rotation
    turns = (axes.T @ covariance[3:, 3:] @ axes).diagonal()[: 2 if match.is_round else 3]
    return float(np.sqrt(np.trace(covariance[:3, :3]))), float(np.sqrt(abs(turns.sum())))


def _acos(cosine: Array) -> Array:
    return np.arccos(np.clip(cosine, -1, 1))
