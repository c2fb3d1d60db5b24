import math

from benchmarks.driving import Run
from benchmarks.navigation import mirror_first_frame, real_track
from lidartag_ros.navigation.filter import KalmanFilter
from lidartag_ros.navigation.published import PublishedFilter, method_a
from lidartag_ros.sim.scenario import load
from lidartag_ros.sim.scenarios.navigation import COURSE
from lidartag_ros.sim.simulation import Simulation


def test_the_papers_course_from_pictures_whose_first_shows_the_wrong_pose():
    simulation = Simulation(load("course", 1), 1)
    tag_map = simulation.scenario.world.tag_map()
    rivals = {"A": PublishedFilter(tag_map, method_a)}
    run = Run(
        simulation, KalmanFilter(tag_map), rivals=rivals, tamper=mirror_first_frame(simulation)
    )
    assert max(run.drive(COURSE, 30)) < 0.05
    assert not run.track.flipped
    assert run.rival_tracks["A"].errors[0, 1] > 1
    assert not run.warnings


def test_a_real_hand_carried_rig_follows_tagslam(data):
    track, frames = real_track(data)
    assert len(track.pairs) == frames
    assert (track.rms < (0.01, math.radians(0.5))).all()
    assert not track.flipped
