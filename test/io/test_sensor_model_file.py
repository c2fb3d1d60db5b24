from pathlib import Path

import numpy as np
import pytest

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.sensor_model_file import read_sensor_model, write_sensor_model

STORED = Path(__file__).with_name("samples") / "sensor_model_format_1.yaml"
POINT = np.array([[-0.5, 0, 0.25]])


def test_a_stored_model_still_means_the_same():
    model = read_sensor_model(STORED)
    assert model.size == 0.16
    assert model.bias(POINT)[0] == pytest.approx((-0.00645, 0.0, 0.04136), abs=1e-5)
    assert np.sqrt(model.variance(POINT))[0] == pytest.approx((0.00415, 0.0, 0.01167), abs=1e-5)


def test_what_is_read_is_written_alike(tmp_path):
    write_sensor_model(tmp_path / "m.yaml", read_sensor_model(STORED))
    assert (tmp_path / "m.yaml").read_text() == STORED.read_text()


def test_a_file_that_windows_saved_reads_the_same(tmp_path):
    (tmp_path / "m.yaml").write_bytes(STORED.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert (
        read_sensor_model(tmp_path / "m.yaml").bias(POINT) == read_sensor_model(STORED).bias(POINT)
    ).all()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format: 1", "format: 2", "format 2 is unknown"),
        ("log_range:", "tags:", "not a sensor model"),
        ("size: 0.16", "size: -1", "`size` must be between"),
        ("deviation: ", "deviation: -", "must be positive"),
        ("mean: 0.0", "mean: .nan", "not a number"),
        ("mean: 0.0", "mean: 1e9", "past the limit"),
        ("mean: 0.0", "mean: 50", "no camera gives"),
        ("points:\n", "points:\n    - [1]\n", "needs N × 5 numbers"),
        ("points:\n", "points:\n" + "    - [0, 0, 0, 0, 1]\n" * 1000, "1 to 1000 points"),
    ],
    ids=range(9),
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, words):
    (tmp_path / "m.yaml").write_text(STORED.read_text().replace(old, new, 1))
    with pytest.raises(LidartagError, match=rf"m.yaml: line \d+: .*{words}"):
        read_sensor_model(tmp_path / "m.yaml")
