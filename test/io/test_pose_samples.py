import math

import numpy as np
import pytest

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.pose_samples import read_samples

CLEAN = """true_x,true_y,true_yaw,measured_x,measured_y,measured_yaw
1.0,0.0,3.141592653589793,1.03,0.0,3.0
0.5,0.5,-2.5,0.52,0.51,-2.51
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    samples = read_samples(tmp_path / "a.csv")
    return np.array([samples.true, samples.measured])


def test_poses_become_range_bearing_and_aspect(tmp_path):
    true, measured = read(tmp_path, CLEAN)
    assert true[0] == pytest.approx((0, 0, 0), abs=1e-9)
    assert measured[0] == pytest.approx((math.log(1.03), math.pi - 3, 0))
    assert true[1, 2] == pytest.approx(math.pi / 4)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "cp1252"),
        ("Lab run 3,,,,,\n\n" + CLEAN.upper() + ",,,,,\n", "utf-8"),
        (CLEAN.replace("true_x", "X true").replace("measured_y,", "Measured Y [m],"), "utf-8"),
    ],
)
def test_a_file_as_spreadsheets_save_it_reads_the_same(tmp_path, text, encoding):
    assert np.array_equal(read(tmp_path, text, encoding), read(tmp_path, CLEAN))


def test_units_in_the_names_are_honoured(tmp_path):
    header = "true_x (cm),true_y_cm,true_yaw (°),measured_x [mm],measured_y,measured_yaw_deg\n"
    text = header + f"100,0,180,1030,0,{math.degrees(3)}\n"
    assert read(tmp_path, text) == pytest.approx(read(tmp_path, CLEAN)[:, :1])


def test_without_yaws_the_camera_points_at_the_tag(tmp_path):
    samples = read(tmp_path, "true_x,true_y,measured_x,measured_y\n1,0.4,1.1,-0.3\n")
    assert samples[:, 0, 1] == pytest.approx((0, 0))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("measured_y,", "other,"), "needs measured_y; the columns are true_x"),
        (CLEAN.replace("true_x", "true_x (in)"), "needs true_x"),
        (CLEAN.replace("measured_yaw", "note"), "needs measured_yaw"),
        (CLEAN.partition("\n")[2], "no header"),
        (CLEAN.replace("0.52", ""), "line 3: measured_x has no number"),
        (CLEAN.replace("0.5,0.5", "-0.5,0.5"), "line 3: true_x is not before the tag"),
        (CLEAN.replace("-2.5,", "-143,"), r"line 3: true_yaw is not in radians.*\(deg\)"),
    ],
)
def test_a_fault_is_named(tmp_path, text, words):
    with pytest.raises(LidartagError, match=f"a.csv: .*{words}"):
        read(tmp_path, text)
