import base64
import json
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import cv2
import numpy as np
import pytest

from lidartag_ros.cli.main import main
from lidartag_ros.core.families import family
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.io import msgs
from lidartag_ros.io.bag import open_bag
from lidartag_ros.io.bag_writer import BagWriter
from lidartag_ros.io.map_file import write_map
from lidartag_ros.io.messages import pose_from_message
from lidartag_ros.io.pcd import write_pcd
from lidartag_ros.sim.scenes import board_scene

pytest.importorskip("rosbags")
BOARD = "--board", "tag16h6:1.22"
BAG, FRAME = '<img src=x onerror="a()">&amp;.mcap', "</p><script>$\\x{$</script>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def shot():
    return board_scene(0, distance=6)


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch, shot):
    monkeypatch.chdir(tmp_path)
    with BagWriter(BAG) as bag:
        for stamp in 5, 6:
            cloud = msgs.point_cloud(replace(shot.scan, stamp=stamp, frame_id=FRAME))
            bag.write("/cloud", cloud, stamp)


def read_bag(path):
    with open_bag(path, pytest.fail) as bag:
        return {name: [m.decode() for m in bag.messages([name])] for name in bag.topics}


def test_the_report_stands_alone_and_names_stay_text(shot):
    assert main(["detect", BAG, *BOARD, "--report", "a.html", "--jobs", "2"]) == 0
    page = Page("a.html")
    for words in BAG, FRAME, shot.tags[0].name, "2 of 2 frames have a tag":
        assert words in page.text
    assert not page.tags & {"script", "link", "iframe"}
    assert len(page.sources) == 4
    for source in page.sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"


def test_a_report_of_nothing_gives_the_reasons_that_explain_gives(capsys):
    words = ["detect", BAG, "--board", "tag16h6:1.6", "--json"]
    assert main([*words, "--report", "a.html"]) == 0
    assert "rejections" not in capsys.readouterr().out
    assert main([*words, "--explain"]) == 0
    first = json.loads(capsys.readouterr().out.splitlines()[0])["rejections"][0]
    assert first["reason"] in Page("a.html").text
    assert "No tag was found" in Page("a.html").text


def test_an_empty_cloud_can_be_reported_and_recorded():
    write_pcd("empty.pcd", Scan(np.full((3, 3), np.nan), np.zeros(3)))
    assert main(["detect", "empty.pcd", *BOARD, "--report", "a.html", "--record", "out"]) == 0
    assert "0 of 1 frames" in Page("a.html").text
    assert read_bag("out")["/lidartag_detector/detections"][0].detections == []


def test_the_recording_has_the_nodes_topics_and_the_printed_poses(shot, capsys):
    tags = tuple(replace(tag, pose=shot.map_from_lidar @ tag.pose) for tag in shot.tags)
    write_map("map.yaml", TagMap(tags))
    assert main(["detect", BAG, "--map", "map.yaml", "--json", "--record", "out.mcap"]) == 0
    printed = json.loads(capsys.readouterr().out.splitlines()[1])["detections"][0]
    topics = read_bag("out.mcap")
    own = {
        f"/lidartag_detector/{name}" for name in ("detections", "poses", "markers", "pose", "map")
    }
    assert set(topics) == {"/points", "/tf", "/tf_static", *own}
    array = topics["/lidartag_detector/detections"][1]
    assert (array.header.stamp.sec, array.header.frame_id) == (6, FRAME)
    (result,) = array.detections[0].results
    assert result.hypothesis.class_id == shot.tags[0].name
    assert pose_from_message(result.pose).position == pytest.approx(printed["position"], abs=1e-6)
    links = {(t.header.frame_id, t.child_frame_id) for m in topics["/tf"] for t in m.transforms}
    assert links == {("map", FRAME), (FRAME, shot.tags[0].name)}
    pose = pose_from_message(topics["/lidartag_detector/pose"][0])
    assert pose.error_to(shot.map_from_lidar)[0] < 0.2
    assert topics["/points"][0].width == len(shot.scan)


def test_a_cameras_results_are_recorded_under_its_frame(data):
    source = str(data / "camera" / "bag" / "aruco_images.bag")
    assert main(["detect", source, "--tag", "aruco_5x5_1000:0.14", "--record", "out"]) == 0
    topics = read_bag("out")
    (name,) = (name for name in topics if name.endswith("/detections"))
    assert name == f"/{topics[name][0].header.frame_id}/detections"
    assert len(topics[name][0].detections) == len(topics["/tf"][0].transforms) == 7


@pytest.mark.parametrize("flag", ["--report", "--record"])
def test_no_input_or_earlier_output_is_lost(flag, capsys):
    before = Path(BAG).read_bytes()
    assert main(["detect", BAG, *BOARD, flag, BAG]) == 2
    assert "also an input" in capsys.readouterr().err
    assert main(["detect", "gone.pcd", *BOARD, flag, BAG]) == 2
    assert Path(BAG).read_bytes() == before


def test_a_bag_does_not_take_the_place_of_another_kind_of_file(capsys):
    Path("notes").write_text("mine")
    assert main(["detect", BAG, *BOARD, "--record", "notes"]) == 2
    assert capsys.readouterr() == (
        "",
        "lidartag: notes: this exists; name a new folder or NAME.mcap\n",
    )
    assert Path("notes").read_text() == "mine"


def test_a_picture_with_no_calibration_shows_its_tags_and_what_is_missing():
    cv2.imwrite(
        "a.png", np.kron(255 * family("tag36h11").pattern(3, margin=2), np.ones((12, 12), np.uint8))
    )
    assert main(["detect", "a.png", "--tag", "tag36h11:0.1", "--report", "a.html"]) == 0
    for words in "1 of 1 frames have a tag", "No tag has a pose", "--camera":
        assert words in Page("a.html").text
