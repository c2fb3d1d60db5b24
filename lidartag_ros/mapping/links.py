"""The edges of a solved graph: which markers to join, how surely, and by which way."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.mapping.node_graph import footprint
from lidartag_ros.mapping.optimise import Solution
from lidartag_ros.mapping.poses import crossing, transposed
from lidartag_ros.mapping.roadmap import Roadmap
from lidartag_ros.mapping.sighting import MarkerKey
from lidartag_ros.mapping.stored import Link

_GOOD_VIEW = np.array([1.5, 0.0, 0.0])  # In the marker's footprint.
_DRAWS = 24


def driven_trails(solution: Solution, frames: Array) -> list[Array]:
    """The unbroken runs (N, 2) of odometry, given each keyframe's position in the map."""
    problem = solution.problem
    starts = np.flatnonzero(~np.isin(problem.wheeled, problem.link + 1))[1:]
    return [frames[run, :2] for run in np.split(problem.wheeled, starts) if len(run)]


def best_stands(
    solution: Solution,
    nodes: Mapping[MarkerKey, int],
    poses: Mapping[MarkerKey, Pose],
    frames: Array,
    earlier: Mapping[MarkerKey, Array],
) -> dict[MarkerKey, Array]:
    """For each marker, the place (2,) with the best view of it where the robot has stood."""
    problem = solution.problem
    driven = np.isin(problem.frame, problem.wheeled)
    stands = {}
    for key, node in nodes.items():
        places = frames[problem.frame[driven & (problem.tag == node)], :2]
        if key in earlier:
            places = np.vstack([earlier[key], places])
        if len(places):
            ideal = footprint(poses[key]).apply(_GOOD_VIEW)[:2]
            stands[key] = places[np.linalg.norm(places - ideal, axis=1).argmin()]
    return stands


def find_links(
    solution: Solution,
    nodes: Mapping[MarkerKey, int],
    stands: Mapping[MarkerKey, Array],
    roadmap: Roadmap,
) -> list[Link]:
    pairs = _pairs(solution, set(nodes.values()))
    if not pairs:
        return []
    keys, poses = solution.problem.keys, solution.state.poses
    errors = solution.linear.simulate(_DRAWS)[0][: 6 * len(keys)].reshape(-1, 6, _DRAWS)
    first, second = np.array(pairs).T
    shift, turn = np.split(errors[second] - errors[first], 2, axis=1)
    shift += crossing(poses.position[second] - poses.position[first]) @ errors[first, 3:]
    back = transposed(poses.rotation[first])
    sigmas = np.sqrt(np.mean(np.hstack([back @ shift, back @ turn]) ** 2, axis=2))
    links = []
    for (a, b), sigma in zip(pairs, sigmas, strict=True):
        ends = [stands[keys[node]] for node in (a, b) if keys[node] in stands]
        path = roadmap.route(*ends) if len(ends) == 2 else None
        links.append(Link(keys[a], keys[b], sigma, path))
    return links


def _pairs(solution: Solution, current: set[int]) -> Sequence[tuple[int, int]]:
    """Tags seen together or in turn, less each pair that a third tag joins more firmly."""
    problem = solution.problem
    seen: dict[int, set[int]] = defaultdict(set)
    for frame, tag in zip(problem.frame.tolist(), problem.tag.tolist(), strict=True):
        if tag in current:
            seen[frame].add(tag)
    views: Counter[frozenset[int]] = Counter()
    before: set[int] = set()
    for frame, keyframe in enumerate(problem.keyframes):
        if not keyframe.follows:
            before = set()
        now = seen[frame]
        views[frozenset(now)] += 1
        if now and not now & before:
            views[frozenset([min(before, default=min(now)), min(now)])] += 1
        before = now or before
    places = solution.state.poses.position
    counts: Counter[tuple[int, int]] = Counter()
    for view, count in views.items():
        counts.update(dict.fromkeys(_joined(sorted(view), places), count))
    pairs = np.array(list(counts), int).reshape(-1, 2)
    lengths = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
    neighbours: dict[int, set[int]] = defaultdict(set)
    chosen = []
    for a, b in pairs[np.lexsort([lengths, [-count for count in counts.values()]])].tolist():
        if not neighbours[a] & neighbours[b]:
            neighbours[a].add(b)
            neighbours[b].add(a)
            chosen.append((a, b))
    return sorted(chosen)


def _joined(tags: list[int], places: Array) -> list[tuple[int, int]]:
    """Every pair of a few tags; of many, a chain along their longest side."""
    if len(tags) <= 4:
        return list(itertools.combinations(tags, 2))
    along = places[tags, np.ptp(places[tags], axis=0).argmax()]
    chain = np.array(tags)[np.argsort(along)].tolist()
    return [(min(pair), max(pair)) for pair in itertools.pairwise(chain)]
