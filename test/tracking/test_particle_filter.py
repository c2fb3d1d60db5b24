"""Most drives here are made without the simulator: OpenCV projects, and odometry errs otherwise."""

import math
import tracemalloc
from dataclasses import replace

import cv2
import numpy as np
import pytest

from benchmarks import tracking_runs as runs
from lidartag_ros.camera.frames import Frame, Marker, View
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.camera.search import MarkerSearch
from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.io.images import read_image
from lidartag_ros.navigation.estimate import PLANAR
from lidartag_ros.sim.camera import optical
from lidartag_ros.sim.props import facing
from lidartag_ros.sim.scenario import load
from lidartag_ros.tracking.particle_filter import ParticleFilter, ParticleSettings

CAMERA = CameraModel(640, 480, 520, 520, 319.5, 239.5, (-0.15, 0.03, 0, 0, 0))
FRONT = optical((0.1, 0, 0.25))
START = Pose.from_planar(1.8, 0.6, math.pi + 0.3)


def tag_at(x, y, yaw=0.0, tag_id=0, size=0.16, height=0.35):
    return MappedTag("tag36h11", tag_id, size, facing((x, y, height), yaw))


ONE_TAG = (tag_at(0, 0),)


def weave(time):
    return 0.3 * math.sin(time * 0.9), 0.3 * math.cos(time * 1.3)


def drive(
    seconds=5, tags=ONE_TAG, mounts=(FRONT,), start=START, twist=weave, noise=0.1, sigma=None,
    askew=None, carry=lambda _, pose: pose, seed=0,
):  # fmt: skip
    """Cameras take turns at 15 Hz. Odometry is 2% off, drifts and starts anywhere."""
    rng, dt, shots = np.random.default_rng(seed), 1 / 15, []
    pose, reckoned, odometry = start, Pose.from_planar(3, -1, 2), OdometryBuffer(math.inf)
    for step in range(round(seconds / dt)):
        time, mount = step * dt, mounts[step % len(mounts)]
        pose = carry(time, pose)
        odometry.add(Odometry(time, reckoned))
        eye, markers = pose @ mount @ (askew or Pose()), []
        for tag in tags:
            points, zero = eye.inverse().apply(tag.corners), np.zeros(3)
            pixels = cv2.projectPoints(points, zero, zero, CAMERA.matrix, CAMERA.distortion)[0][
                :, 0
            ]
            if (abs(points[:, :2]) < points[:, 2:] * (0.62, 0.45)).all():
                pixels += rng.normal(0, noise, (4, 2))
                markers.append(Marker(tag.family, tag.id, pixels, sigma=sigma or noise))
        shots.append(runs.Shot(View(CAMERA, markers, mount, time), eye, pose))
        speed, turn = twist(time)
        pose @= Pose.from_planar(speed * dt, 0, turn * dt)
        speed, turn = rng.normal((1.02 * speed, 0.97 * turn + 0.004), 0.005)
        reckoned @= Pose.from_planar(speed * dt, 0, turn * dt)
    return runs.Recording(TagMap(tuple(tags)), shots, odometry)


def small_filter(recording, seed=0):
    return ParticleFilter(recording.tag_map, ParticleSettings(particles=3000, seed=seed))


def errors_of(recording):
    return runs.filtered(recording, small_filter(recording))


def assert_tracks(errors, mm=12, degrees=0.5):
    position, yaw = runs.rms(errors)
    assert position < mm
    assert yaw < degrees


def test_a_rendered_drive_with_turning_and_reversing():
    recording = runs.record(replace(load("shuttle", 1), duration=7), 1)
    errors = runs.filtered(recording, ParticleFilter(recording.tag_map))
    assert_tracks(errors)
    assert errors[0, 0] <= 0.5
    assert runs.rms(errors)[0] < runs.rms(runs.unfiltered(recording))[0]


@pytest.mark.parametrize(("name", "mm"), [("rectangle", 12), ("outdoor", 150)])
def test_the_papers_runs_with_the_gimbal_in_the_loop(name, mm):
    recording = runs.record(replace(load(name), duration=8), corner_noise=0.2)
    errors = errors_of(recording)
    assert_tracks(errors, mm)
    assert runs.rms(errors)[0] < runs.rms(runs.unfiltered(recording))[0] / 3


def test_the_outdoor_route_passes_the_papers_three_points():
    scenario = load("outdoor")
    route = [
        (scenario.start @ scenario.vehicle.path(t)).position[:2] for t in np.arange(0, 31, 0.1)
    ]
    for point in (20, -19), (40, 0), (30, 26):
        assert min(math.dist(place, point) for place in route) < 0.2


def test_start_up_on_real_photos_of_a_tag_turned_up_to_70_degrees(data):
    camera = CameraModel(1056, 792, 329.873, 332.946, 528, 396)
    mount = optical((0, 0, 0.1), pitch=math.radians(15))  # To the nearest 5°, from the photos.
    tag_map, errors = TagMap((tag_at(0, 0, tag_id=76, size=0.065),)), []
    for turn in range(-70, 71, 20):
        picture = read_image(data / f"camera/rotation/test_image_rotation_{turn}.png")
        markers = MarkerSearch(tag_map.specs()).find(Frame(picture, camera=camera))
        particles, odometry = ParticleFilter(tag_map), OdometryBuffer()
        for stamp in 0.0, 0.4:
            particles.update([View(camera, markers, mount, stamp)], odometry)
        pose = particles.estimate(0.4, odometry).pose
        errors.append(pose.error_to(Pose.from_planar(0, 0, math.radians(180 - turn)))[1])
    assert math.degrees(np.mean(errors)) < 3.5


def test_the_covariance_matches_the_errors():
    squares = []
    for seed in range(3):
        recording = drive(noise=0.3, seed=seed)
        particles = small_filter(recording)
        for shot in recording.shots:
            particles.update([shot.view], recording.odometry)
            if estimate := particles.estimate(shot.view.stamp, recording.odometry):
                error = estimate.pose.minus(shot.map_from_base)[PLANAR]
                covariance = estimate.covariance[np.ix_(PLANAR, PLANAR)]
                squares.append(error @ np.linalg.solve(covariance, error))
    assert 0.7 < np.mean(squares) < 6


def test_a_seed_repeats_exactly_and_another_does_not():
    recording = drive(1)
    first, again, other = (runs.filtered(recording, small_filter(recording, s)) for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_reset_repeats_the_run_without_taking_memory():
    recording = drive(1)
    particles = small_filter(recording)
    first = runs.filtered(recording, particles)
    tracemalloc.start()
    particles.reset()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 50_000
    assert np.array_equal(runs.filtered(recording, particles), first)


@pytest.mark.parametrize("odometry", [True, False])
def test_a_small_tag_seen_nearly_face_on_never_flips(odometry):
    aspect = math.radians(5)
    recording = drive(
        100 / 15,
        [tag_at(0, 0, size=0.05)],
        start=Pose.from_planar(0, 0, aspect) @ Pose.from_planar(1.1, 0, math.pi),
        twist=lambda _: (0, 0),
        noise=0.5,
    )
    errors = errors_of(recording if odometry else runs.without_odometry(recording))
    assert runs.unfiltered(recording)[:, 2].max() > 2 * aspect
    assert errors[errors[:, 0] > 1, 2].max() < aspect * (1 if odometry else 2)


def test_both_planar_poses_are_kept_until_the_images_decide():
    level = tag_at(0, 0, height=0.25)
    start = Pose.from_planar(0, 0, 0.45) @ Pose.from_planar(4, 0, math.pi)
    recording = drive(8, [level], start=start, twist=lambda _: (0.25, 0), noise=0.3, seed=2)
    particles = small_filter(recording)
    particles.update([recording.shots[0].view], recording.odometry)
    sides = particles.particles(1000)[:, 1]
    assert min((sides > 0.8).mean(), (sides < -0.8).mean()) > 0.05
    assert_tracks(runs.filtered(recording, particles)[-15:], mm=40, degrees=1)


@pytest.mark.parametrize("place", [(1.2, -0.7, 2.7), (1.8, 0.55, 3.4)])
def test_it_recovers_after_being_carried_far_or_a_little(place):
    def carry(time, pose):
        return Pose.from_planar(*place) if abs(time - 2) < 0.01 else pose

    errors = errors_of(drive(5, twist=lambda _: (0.02, 0), carry=carry))
    assert errors[errors[:, 0] > 1.9, 1].max() > 0.04
    assert_tracks(errors[errors[:, 0] > 3])


def test_one_or_two_false_sightings_change_nothing():
    recording = drive()
    shots = list(recording.shots)
    for index in 30, 45, 46:
        view = shots[index].view
        wrong = replace(view.markers[0], corners=view.markers[0].corners + 60)
        shots[index] = replace(shots[index], view=replace(view, markers=[wrong]))
    assert errors_of(replace(recording, shots=shots))[25:, 1].max() < 0.012


def test_it_coasts_through_a_full_turn_with_the_tag_out_of_sight():
    errors = errors_of(drive(10, twist=lambda time: (0.05, 1.0) if 2 < time < 8.3 else (0.05, 0)))
    assert len(errors) > 140
    assert errors[:, 1].max() < 0.04
    assert_tracks(errors[-15:])


ROOM = (tag_at(0, 0), tag_at(0, 0.6, tag_id=1), tag_at(3.5, 1, math.pi, tag_id=2, size=0.2))
BOTH_WAYS = FRONT, optical((-0.1, 0, 0.3), math.pi, 0.1)


def test_several_cameras_and_tags_with_frames_out_of_order():
    recording = drive(tags=ROOM, mounts=BOTH_WAYS, noise=0.3)
    assert {m.id for shot in recording.shots for m in shot.view.markers} == {0, 1, 2}
    swapped = [recording.shots[index ^ 1] for index in range(74)]
    assert_tracks(errors_of(replace(recording, shots=swapped)), mm=6, degrees=0.2)


def test_a_tag_that_was_moved_is_outvoted():
    recording = drive(3, tags=ROOM, mounts=BOTH_WAYS, twist=lambda _: (0.05, -0.05))
    wrong_map = TagMap((tag_at(0, -0.4), *ROOM[1:]))
    assert_tracks(errors_of(replace(recording, tag_map=wrong_map))[15:])


def test_an_id_that_stands_twice_is_told_apart_by_its_neighbour():
    recording = drive(2, tags=ROOM[:2])
    twice = TagMap((tag_at(9, 5, 1), *ROOM[:2]))
    assert_tracks(errors_of(replace(recording, tag_map=twice)))


def test_a_tag_on_the_ceiling():
    tag = MappedTag("tag36h11", 0, 0.3, Pose.from_rpy((1.4, 0.5, 2.2), math.pi, 0, 0.4))
    assert_tracks(errors_of(drive(2, [tag], [optical((0, 0, 0.3), 0, -math.pi / 2)])))


def test_without_odometry_it_beats_single_images_and_ends_when_the_tag_is_gone():
    recording = runs.without_odometry(drive(9, twist=lambda t: weave(t) if t < 6 else (0, 1)))
    particles = small_filter(recording)
    errors = runs.filtered(recording, particles)
    assert runs.rms(errors[errors[:, 0] < 6])[0] < runs.rms(runs.unfiltered(recording))[0]
    assert errors[-1, 0] < 8
    assert "no odometry" in particles.problem


def test_tags_that_fit_no_level_pose_do_not_keep_a_blind_pose_alive():
    level, leaning = drive(5), drive(5, askew=Pose.from_rotvec((0, 0, 0), (0, 0, 0.8)))
    recording = runs.without_odometry(replace(level, shots=level.shots[:15] + leaning.shots[15:]))
    assert recording.shots[-1].view.markers
    particles = small_filter(recording)
    assert runs.filtered(recording, particles)[-1, 0] < 2.1
    assert "fits no level pose" in particles.problem


def test_time_jumping_back_starts_afresh():
    recording = drive(2)
    errors = errors_of(replace(recording, shots=[*recording.shots] * 2))
    assert np.array_equal(*np.split(errors, 2))


def test_corners_that_are_noisier_than_they_claim():
    honest, boastful = (
        np.mean([runs.rms(errors_of(drive(noise=0.5, sigma=s, seed=n)))[0] for n in range(4)])
        for s in (0.5, 0.05)
    )
    assert boastful < 1.5 * honest


def test_a_mount_some_degrees_off_and_a_base_above_the_floor():
    askew = Pose.from_rotvec((0, -0.12, 0), np.radians([4, 0, 3]))
    errors = errors_of(drive(askew=askew))
    assert errors[0, 0] <= 0.5
    assert_tracks(errors, mm=25, degrees=1)


def test_a_map_in_national_grid_coordinates():
    far = Pose.from_planar(500_000, 5_400_000, 0)
    tag = replace(ONE_TAG[0], pose=far @ ONE_TAG[0].pose)
    assert_tracks(errors_of(drive(3, [tag], start=far @ START)))


def test_a_map_whose_z_is_not_up_is_named():
    recording = replace(drive(1), tag_map=TagMap((MappedTag("tag36h11", 0, 0.16, Pose()),)))
    particles = small_filter(recording)
    assert not len(runs.filtered(recording, particles))
    assert "z must point up" in particles.problem


@pytest.mark.parametrize("value", [0.0, math.nan, 1e30])
def test_degenerate_corners_are_passed_over(value):
    recording = drive(1)
    particles = small_filter(recording)
    before = runs.filtered(recording, particles)
    last = recording.shots[-1]
    view = replace(last.view, markers=[Marker("tag36h11", 0, np.full((4, 2), value))])
    after = runs.filtered(replace(recording, shots=[replace(last, view=view)]), particles)
    assert after == pytest.approx(before[-1:])
