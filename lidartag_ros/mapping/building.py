"""From keyframes, and perhaps a saved map, to a tag map."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose, align_points
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.core.tags import tag_corners
from lidartag_ros.mapping.findings import findings
from lidartag_ros.mapping.links import best_stands, driven_trails, find_links
from lidartag_ros.mapping.node_graph import connected, footprint
from lidartag_ros.mapping.optimise import Solution, optimise
from lidartag_ros.mapping.problem import Problem
from lidartag_ros.mapping.rig import estimate_mounts, mounted
from lidartag_ros.mapping.roadmap import Roadmap
from lidartag_ros.mapping.sighting import Keyframe, MarkerKey, marker_name, marker_names
from lidartag_ros.mapping.stored import single_tags, stored_keyframes, stored_links


@dataclass(frozen=True, eq=False)
class MapResult:
    """A map, with what its user should know of it."""

    tag_map: TagMap
    warnings: list[str] = field(default_factory=list)
    trails: list[Array] = field(default_factory=list)
    """Where the robot has driven, as lines (N, 2)."""
    stands: dict[MarkerKey, Array] = field(default_factory=dict)
    """The place (2,) on the trails from which each marker is best seen."""

    @classmethod
    def saved(cls, tag_map: TagMap) -> "MapResult":
        """What a map file alone tells."""
        paths = [(link, link.path) for link in stored_links(tag_map) if link.path is not None]
        stands = {
            key: at for link, path in paths for key, at in ((link.a, path[0]), (link.b, path[-1]))
        }
        return cls(tag_map, [], [path for _, path in paths], stands)


def build_map(
    keyframes: Sequence[Keyframe], *, home: int | None = None, saved: TagMap | None = None
) -> MapResult:
    """Optimise all that is connected to the home marker: by default the saved map's, or else the
    lowest id of the largest group."""
    saved = saved or TagMap(())
    repeated = {(tag.family, tag.id) for tag in saved.tags} - set(single_tags(saved))
    keyframes = [*stored_keyframes(saved), *(_without(each, repeated) for each in keyframes)]
    solution = _solve(keyframes, {}, home, saved)
    unmounted = any(each.mount is None for keyframe in keyframes for each in keyframe.sightings)
    if unmounted and (mounts := estimate_mounts(keyframes, solution)):
        solution = _solve(keyframes, mounts, home, saved)
    result = _result(solution, saved, repeated)
    seen = {each.key for keyframe in keyframes for each in keyframe.sightings}
    if lost := seen - set(solution.problem.keys):
        result.warnings.append(
            f"unconnected, so left out: {marker_names(lost)}; neither a shared view nor odometry "
            f"links them to the home marker, {marker_name(solution.problem.keys[0])}"
        )
    return result


def _without(keyframe: Keyframe, keys: set[MarkerKey]) -> Keyframe:
    kept = tuple(each for each in keyframe.sightings if each.key not in keys)
    return replace(keyframe, sightings=kept)


def _solve(
    keyframes: Sequence[Keyframe], mounts: Mapping[str, Pose], home: int | None, saved: TagMap
) -> Solution:
    runs: list[list[Keyframe]] = []
    for keyframe in mounted(keyframes, mounts):
        if keyframe.follows and runs and runs[-1][-1].odom_from_base is not None:
            runs[-1].append(keyframe)
        else:
            runs.append([replace(keyframe, follows=False)])
    seen = [{each.key for keyframe in run for each in keyframe.sightings} for run in runs]
    key, group = _home(connected(seen), home, saved)
    kept = [run for run, keys in zip(runs, seen, strict=True) if keys & group]
    # A lone view of a lone tag says nothing of the map, unless the tag is all there is.
    useful = [
        run
        for run in kept
        if len(run[0].sightings) > 1 or run[0].odom_from_base is not None or run[0].stored
    ]
    return optimise(Problem([each for run in useful or kept for each in run], key, set(mounts)))


def _home(
    groups: list[set[MarkerKey]], home: int | None, saved: TagMap
) -> tuple[MarkerKey, set[MarkerKey]]:
    if not groups:
        raise LidartagError("no marker was seen, so there is nothing to map")
    known = set(single_tags(saved))
    groups = sorted(groups, key=lambda group: (not group & known, -len(group), min(group)))
    if home is None:
        return min(groups[0], key=lambda key: (key[1] != saved.home, key[1], key[0])), groups[0]
    for group in groups:
        if keys := [key for key in group if key[1] == home]:
            return min(keys), group
    seen = marker_names(set().union(*groups))
    raise LidartagError(f"the home marker {home} was never seen; these were: {seen}")


def _result(solution: Solution, saved: TagMap, repeated: set[MarkerKey]) -> MapResult:
    problem = solution.problem
    # A tag that was moved has several nodes. The one seen last is where it is now.
    nodes = {problem.keys[tag]: tag for tag in problem.tag.tolist()}
    old = single_tags(saved)
    old_nodes = {problem.keys[tag]: tag for tag in problem.tag[problem.stored].tolist()}
    frame = _map_frame(solution, nodes, old_nodes, saved)
    placed = [frame @ solution.state.poses.one(tag) for tag in range(len(problem.keys))]
    poses = {key: placed[node] for key, node in nodes.items()}
    sizes = dict(zip(problem.tag.tolist(), problem.size.tolist(), strict=True))
    for node in np.flatnonzero(problem.resized):
        sizes[node] = round(sizes[node] * math.exp(solution.size_factors[node]), 4)

    frames = frame.apply(solution.state.poses.position[problem.first_frame : problem.first_mount])
    shifts = {key: placed[node] @ old[key].pose.inverse() for key, node in old_nodes.items()}
    trails = driven_trails(solution, frames)
    stands: dict[MarkerKey, Array] = {}
    for link in stored_links(saved):
        if link.path is not None and link.a in shifts:
            trails.append(_carried(link.path, shifts[link.a], shifts[link.b]))
            ends = (link.a, trails[-1][0]), (link.b, trails[-1][-1])
            stands |= {key: place for key, place in ends if nodes[key] == old_nodes[key]}
    stands = best_stands(solution, nodes, poses, frames, stands)
    links = find_links(solution, nodes, stands, Roadmap(trails))

    tags = [MappedTag(key[0], key[1], sizes[nodes[key]], poses[key]) for key in sorted(nodes)]
    carry = frame @ _saved_from_graph(solution, old_nodes, saved).inverse() if old_nodes else Pose()
    tags += [replace(t, pose=carry @ t.pose) for t in saved.tags if (t.family, t.id) in repeated]
    edges = tuple(link.stored(poses[link.a], poses[link.b]) for link in links)
    tag_map = TagMap(tuple(tags), saved.frame, problem.keys[0][1], edges)
    return MapResult(tag_map, findings(solution, nodes, sizes), trails, stands)


def _carried(path: Array, first: Pose, last: Pose) -> Array:
    """A stored path, moved as the markers at its two ends were."""
    points = np.column_stack([path, np.zeros(len(path))])
    share = np.linspace(0, 1, len(path))[:, None]
    return ((1 - share) * first.apply(points) + share * last.apply(points))[:, :2]


def _map_frame(
    solution: Solution,
    nodes: Mapping[MarkerKey, int],
    old_nodes: Mapping[MarkerKey, int],
    saved: TagMap,
) -> Pose:
    """`map_from_graph`. A saved map keeps its frame, unless it is given another home or odometry
    first shows where up is. A surveyed map always does."""
    key, poses, old = solution.problem.keys[0], solution.state.poses, single_tags(saved)
    home, level = poses.one(nodes[key]), len(solution.problem.wheeled) > 0
    saved_is_level = all(max(tag.pose.error_to(Pose())) > 1e-6 for tag in saved.tags)
    built_here = bool(saved.edges) or len(saved.tags) == 1
    if not old_nodes or (built_here and level and not saved_is_level):
        return (footprint(home) if level else home).inverse()
    if key in old_nodes and key[1] == saved.home and built_here:
        was, then = old[key].pose, poses.one(old_nodes[key])
        return footprint(was) @ footprint(then).inverse() if level else was @ then.inverse()
    kept = _saved_from_graph(solution, old_nodes, saved)
    if not built_here or saved.home in (None, key[1]):
        return kept
    return footprint(kept @ home).inverse() @ kept if saved_is_level else home.inverse()


def _saved_from_graph(
    solution: Solution, old_nodes: Mapping[MarkerKey, int], saved: TagMap
) -> Pose:
    old, poses = single_tags(saved), solution.state.poses
    now = [poses.one(node).apply(tag_corners(old[key].size)) for key, node in old_nodes.items()]
    return align_points(np.vstack(now), np.vstack([old[key].corners for key in old_nodes]))
