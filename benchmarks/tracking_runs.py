"""Runs the tracker's parts on simulated scenarios, for its benchmark and its tests."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lidartag_ros.camera.frames import Frame, Marker, View
from lidartag_ros.camera.pose import planar_poses
from lidartag_ros.camera.rig import rig_pose
from lidartag_ros.camera.search import MarkerSearch
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.pose import Pose, wrap_angle
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.core.timeline import Timeline
from lidartag_ros.core.transforms import TransformTree
from lidartag_ros.navigation.estimate import PoseFilter
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical, pinhole
from lidartag_ros.sim.readings import Joint, Picture, Truth, Wheels
from lidartag_ros.sim.scenario import Mount, Scenario
from lidartag_ros.sim.simulation import BASE_FRAME, TICK, Simulation
from lidartag_ros.sim.vehicles import Carried, Gimbal
from lidartag_ros.tracking import viewpoint
from lidartag_ros.tracking.gimbal import GimbalController, GimbalSettings, bearing_to_tag
from lidartag_ros.tracking.gimbal_mount import GimbalMount
from lidartag_ros.tracking.learning import Samples
from lidartag_ros.tracking.sensor_model import SensorModel
from lidartag_ros.tracking.yaw_correction import RawReading, correct_yaw


@dataclass(frozen=True)
class Shot:
    view: View
    map_from_camera: Pose
    map_from_base: Pose


@dataclass(frozen=True)
class Recording:
    tag_map: TagMap
    shots: Sequence[Shot]
    odometry: OdometryBuffer


def record(scenario: Scenario, seed: int = 0, corner_noise: float | None = None) -> Recording:
    """What the cameras see, rendered or as corners with that noise; a gimbal is in the loop."""
    sim, tag_map = Simulation(scenario, seed), scenario.world.tag_map()
    limit = scenario.gimbal.limit if scenario.gimbal else 1.0
    settings = GimbalSettings(min_angle=-limit, max_angle=limit)
    angles: Timeline[float] = Timeline()
    mount, controller = GimbalMount(_tree(sim), angles, settings), GimbalController(settings)
    searches = {mount.frame: MarkerSearch(tag_map.specs()) for mount in scenario.mounts}
    truth: Timeline[Pose] = Timeline()
    odometry, shots = OdometryBuffer(seconds=math.inf), []
    for _ in range(round(scenario.duration / TICK)):
        if scenario.script and not scenario.gimbal:
            scenario.script(sim)
        readings = sim.step(TICK)
        for reading in readings:
            if isinstance(reading, Wheels):
                odometry.add(Odometry(reading.stamp, reading.odom_from_base))
            elif isinstance(reading, Truth):
                truth.add(reading.stamp, reading.map_from_base)
            elif isinstance(reading, Joint):
                angles.add(reading.stamp, reading.angle)
        for picture in (reading for reading in readings if isinstance(reading, Picture)):
            markers = _markers(picture, searches[picture.frame_id], corner_noise)
            base_from_camera = mount.lookup(BASE_FRAME, picture.frame_id, picture.stamp)
            view = View(picture.model, markers, base_from_camera, picture.stamp, picture.frame_id)
            shots.append(Shot(view, picture.map_from_camera, _true_pose(truth, picture.stamp)))
            if scenario.gimbal:
                angle, error = mount.angle(view.stamp), bearing_to_tag(view, tag_map)
                sim.point_gimbal(controller.update(view.stamp, angle, error))
    return Recording(tag_map, shots, odometry)


def filtered(
    recording: Recording, pose_filter: PoseFilter, model: SensorModel | None = None
) -> Array:
    """Rows (N, 3) of a stamp and the errors in position and yaw, wherever there is an estimate."""

    def poses() -> Iterator[tuple[Shot, Pose]]:
        for shot in recording.shots:
            view = model.correct(shot.view, recording.tag_map) if model else shot.view
            pose_filter.update([view], recording.odometry)
            if estimate := pose_filter.estimate(view.stamp, recording.odometry):
                yield shot, estimate.pose

    return _errors(poses())


def unfiltered(recording: Recording, model: SensorModel | None = None) -> Array:
    """As `filtered`, for each image's own best pose."""

    def poses() -> Iterator[tuple[Shot, Pose]]:
        for shot in recording.shots:
            view = model.correct(shot.view, recording.tag_map) if model else shot.view
            for fit in rig_pose([view], recording.tag_map).hypotheses[:1]:
                yield shot, fit.pose

    return _errors(poses())


def rms(errors: Array) -> tuple[float, float]:
    """Millimetres and degrees."""
    _, position, yaw = np.sqrt(np.mean(errors**2, axis=0))
    return 1000 * position, math.degrees(yaw)


def samples(recording: Recording) -> Samples:
    """The true and measured viewpoints of the map's one tag."""
    (tag,) = recording.tag_map.tags
    pairs = [
        (shot.map_from_camera.inverse() @ tag.pose, fit.pose)
        for shot in recording.shots
        for marker in shot.view.markers
        for fit in planar_poses(shot.view.camera, marker, tag.size)[:1]
    ]
    true, measured = (
        np.array([*map(viewpoint.from_pose, poses)]) for poses in zip(*pairs, strict=True)
    )
    return Samples(true, measured, tag.size)


def position_rms(samples: Samples, estimates: Array) -> float:
    """In millimetres."""
    return 1000 * math.sqrt(np.mean(samples.errors(estimates)[:, :2] ** 2) * 2)


def compare_at(along: float, out: float) -> dict[str, Array]:
    """Each approach's errors (N, 2) in x̄ and ȳ, in centimetres, at one point of the paper's grid.

    As there, the camera's base turns through ±20° at 10°/s. The tag is 10 cm wide, so that it
    stays in view at 30 cm.
    """
    tag = props.sheet("tag36h11", 0, 0.1, props.facing((0, 0, 0.25), 0))
    towards, lead_in = math.atan2(-along, -out), 0.5

    def path(time: float) -> Pose:
        turn = math.radians(-20 + 10 * max(time - lead_in, 0))
        return Pose.from_planar(out / 100, along / 100, towards + turn)

    camera = Mount("camera", Camera(pinhole(640, 480, math.radians(72))), optical((0, 0, 0.25)))
    world = props.room((0, 5), (-3, 3)) + tag
    fixed = Scenario(world, [camera], Carried(path), duration=lead_in + 4)
    turning = replace(fixed, mounts=[replace(camera, on_gimbal=True)], gimbal=Gimbal(Pose()))
    errors = {}
    for scenario, names in (fixed, ("raw", "corrected")), (turning, ("gimbal", "both")):
        views = [shot.view for shot in record(scenario).shots if shot.view.stamp >= lead_in]
        fits = (planar_poses(view.camera, view.markers[0], 0.1)[0] for view in views)
        readings = [RawReading.of(fit.pose) for fit in fits]
        positions = [raw.position for raw in readings], [correct_yaw(raw)[:2] for raw in readings]
        for name, found in zip(names, positions, strict=True):
            errors[name] = 100 * np.array(found) - (along, out)
    return errors


def without_odometry(recording: Recording) -> Recording:
    return replace(recording, odometry=OdometryBuffer())


def _errors(poses: Iterable[tuple[Shot, Pose]]) -> Array:
    rows = []
    for shot, pose in poses:
        x, y, yaw = pose.planar - shot.map_from_base.planar
        rows.append((shot.view.stamp, math.hypot(x, y), abs(wrap_angle(yaw))))
    return np.array(rows).reshape(-1, 3)


def _true_pose(truth: Timeline[Pose], stamp: float) -> Pose:
    before, after, fraction = truth.around(stamp) or (truth.values[-1], truth.values[-1], 0.0)
    return before.interpolate(after, fraction)


def _tree(sim: Simulation) -> TransformTree:
    tree = TransformTree()
    for link in sim.static_transforms():
        tree.set(*link)
    if gimbal := sim.scenario.gimbal:
        tree.set(BASE_FRAME, gimbal.frame, gimbal.base_from_pivot)
    return tree


def _markers(picture: Picture, search: MarkerSearch, noise: float | None) -> list[Marker]:
    if noise is None:
        frame = Frame(picture.image, picture.stamp, picture.frame_id, picture.model)
        return search.find(frame, expected=[]) or search.find(frame)
    return [Marker(tag.family, tag.id, corners) for tag, corners in picture.corners(noise)]
