"""Sensors whose mounts nobody gave: solved apart first, then as one rig if they prove to be one."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lidartag_ros.core.pose import Pose
from lidartag_ros.mapping.optimise import Solution
from lidartag_ros.mapping.poses import Poses
from lidartag_ros.mapping.sighting import Keyframe, Sighting

_LEAST_FRAMES = 8
_RIGID = np.array([0.1, math.radians(5)])


def mounted(keyframes: Sequence[Keyframe], mounts: Mapping[str, Pose]) -> list[Keyframe]:
    """Fill in these mounts, and give each sensor that still has none a keyframe of its own."""
    parts: list[Keyframe] = []
    apart: list[Keyframe] = []
    for keyframe in keyframes:
        if not keyframe.follows:  # Those that odometry joins must stay in a row.
            parts += apart
            apart.clear()
        groups: dict[str | None, list[Sighting]] = defaultdict(list)
        for each in keyframe.sightings:
            if each.mount is None and each.sensor in mounts:
                each = replace(each, mount=mounts[each.sensor])
            groups[each.sensor if each.mount is None else None].append(each)
        parts.append(replace(keyframe, sightings=tuple(groups.pop(None, ()))))
        apart += [Keyframe(tuple(group)) for group in groups.values()]
    return parts + apart


def estimate_mounts(keyframes: Sequence[Keyframe], apart: Solution) -> dict[str, Pose]:
    """The mounts of the sensors that kept still relative to the base, or else to one another."""
    problem = apart.problem
    frames = apart.state.poses[problem.first_frame + problem.frame]
    solved = {id(each): frames.one(index) for index, each in enumerate(problem.sightings)}
    moments = [
        {
            each.sensor if each.mount is None else None: solved[id(each)]
            for each in keyframe.sightings
            if id(each) in solved and not keyframe.stored
        }
        for keyframe in keyframes
    ]
    counts = Counter(sensor for moment in moments for sensor in moment)
    if len(counts) < 2:
        return {}
    base = None if None in counts else counts.most_common(1)[0][0]
    mounts = {base: Pose()}
    for _ in counts:  # A sensor that never sees a tag when the base does may still follow another.
        for sensor in [each for each in counts if each not in mounts]:
            samples = [
                mounts[known] @ moment[known].inverse() @ moment[sensor]
                for moment in moments
                for known in mounts
                if known in moment and sensor in moment
            ]
            if mount := _consensus(Poses.of(samples)):
                mounts[sensor] = mount
    return {name: pose for name, pose in mounts.items() if name is not None and len(mounts) > 1}


def _consensus(samples: Poses) -> Pose | None:
    if len(samples) < _LEAST_FRAMES:
        return None
    typical = np.einsum("nij,ij->n", samples.rotation, samples.rotation.mean(axis=0)).argmax()
    steps = samples.minus(samples[[typical]])
    middle = np.median(steps, axis=0)
    scatter = np.median(np.linalg.norm((steps - middle).reshape(-1, 2, 3), axis=2), axis=0)
    return samples.one(int(typical)).plus(middle) if (scatter < _RIGID).all() else None
