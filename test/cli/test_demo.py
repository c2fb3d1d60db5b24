import cv2
import numpy as np

from lidartag_ros.cli.main import main


def test_the_demo_finds_every_tag_and_draws_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if " mm " in line]
    assert [row[0] for row in rows] == ["tag16h5:1", "tag16h5:2", "tag16h5:3", "tag36h11:7"]
    places = np.array([row[2:8] for row in rows], float)
    np.testing.assert_allclose(places[0, 3:], (5, 1, -0.1))
    np.testing.assert_allclose(places[:, :3], places[:, 3:], atol=0.015)
    assert cv2.imread("demo.png").std() > 20
