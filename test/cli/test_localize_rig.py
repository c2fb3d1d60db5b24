"""`lidartag localize --filter none` on a bag of two cameras."""

import math

import numpy as np
import pytest

from lidartag_ros.camera.model import BASE_FROM_OPTICAL, CameraModel
from lidartag_ros.cli.main import main
from lidartag_ros.core.pose import Pose
from lidartag_ros.io import msgs
from lidartag_ros.io.bag_writer import BagWriter
from lidartag_ros.io.map_file import write_map
from lidartag_ros.io.tum import read_tum
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical

LENS = CameraModel.from_fov(640, 480, 1.2, (-0.2, 0, 0, 0, 0))
MOUNTS = {"front": optical((0.2, 0, 0.5)), "left": optical((0, 0.1, 0.5), yaw=math.pi / 2)}
WORLD = props.sheet("tag36h11", 0, 0.2, props.facing((2, 0, 0.6), 2.7)) + props.sheet(
    "tag36h11", 1, 0.2, props.facing((0.2, 1.8, 0.4), -1.1)
)
# At the last stamp both cameras look away from the tags.
POSES = {10 + n / 10: Pose.from_planar(n / 20, 0, yaw) for n, yaw in enumerate((0, 0.1, 0.2, 3))}


@pytest.fixture
def localize(tmp_path):
    def run(
        *more,
        code=0,
        root="base_link",
        mounted=MOUNTS,
        calibrated=MOUNTS,
        info_delay=0.0,
        info_once=False,
    ):
        """Each pose's error in metres."""
        bag, tag_map, out = (tmp_path / name for name in ("a.mcap", "map.yaml", "a.tum"))
        write_map(tag_map, WORLD.tag_map())
        with BagWriter(bag) as writer:
            links = [(root, name, mount) for name, mount in mounted.items()]
            writer.write("/tf_static", msgs.transforms(10, links), 10)
            for stamp, base in POSES.items():
                for name, mount in MOUNTS.items():
                    picture = Camera(LENS).image(WORLD, base @ mount)
                    writer.write(f"/{name}/image_raw", msgs.image(stamp, name, picture), stamp)
                    matrix, late = LENS.matrix * (name in calibrated), stamp + info_delay
                    if stamp == 10 or not info_once:
                        info = msgs.camera_info(late, name, 640, 480, matrix, LENS.distortion)
                        writer.write(f"/{name}/camera_info", info, late)
        words = ["localize", bag, "--map", tag_map, "--out", out, "--filter", "none", *more]
        assert main(list(map(str, words))) == code
        lines = read_tum(out) if code == 0 and out.stat().st_size else []
        return np.array([pose.error_to(POSES[round(stamp, 3)])[0] for stamp, pose in lines])

    return run


@pytest.mark.parametrize("options", [{}, {"info_once": True}, {"info_delay": 0.001}])
def test_both_cameras_make_one_pose_a_frame(localize, capsys, options):
    assert localize(**options) == pytest.approx([0, 0, 0], abs=0.002)
    said = capsys.readouterr().err
    assert "no tag is in view" in said and "optical" not in said


@pytest.mark.parametrize("method", ["none", "kalman", "particle"])
def test_a_mount_in_body_axes_is_named_once(localize, capsys, method):
    body = MOUNTS["front"] @ BASE_FROM_OPTICAL.inverse()
    localize("--topic", "/front/image_raw", "--filter", method, mounted={"front": body})
    assert capsys.readouterr().err.count("the mount of 'front' seems to be in body axes") == 1


def test_mounts_on_no_known_base_are_listed(localize, capsys):
    localize("--topic", "/front/image_raw", root="chassis")
    assert "has the frames chassis, front, left, but neither base_link" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "words"),
    [({"mounted": {"front": MOUNTS["front"]}}, "left"), ({"calibrated": ["front"]}, "focal")],
)
def test_a_faulty_camera_is_named_and_the_other_goes_on(localize, capsys, options, words):
    assert localize(**options) == pytest.approx([0, 0, 0], abs=0.02)
    assert words in capsys.readouterr().err


def test_no_focal_length_at_all_is_an_error(localize, capsys):
    localize(code=2, calibrated=())
    assert "CameraInfo has no focal length" in capsys.readouterr().err
