"""What interface.yaml lists must stay as it is. Anything may be added beside it."""

import csv
import importlib
import inspect
import json
import re
from dataclasses import replace
from pathlib import Path

import cv2
import pytest
import yaml

from lidartag_ros.cli.main import main
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.io.map_file import write_map
from lidartag_ros.io.pcd import write_pcd
from lidartag_ros.io.tum import write_tum
from lidartag_ros.sim import props, scenes
from lidartag_ros.sim.camera import Camera, optical, pinhole
from lidartag_ros.sim.lidar import LIDARS

PINNED = yaml.safe_load(Path(__file__).with_name("interface.yaml").read_text())


def lookup(module, name):
    found = importlib.import_module(f"lidartag_ros.{module}")
    for part in name.split("."):
        found = getattr(found, part)
    return found


@pytest.mark.parametrize("module", PINNED["python"])
def test_every_call_that_worked_still_does(module):
    """A pinned argument ends in `=` if it may be left out, and comes after `*` if it is named."""
    for name, arguments in PINNED["python"][module].items():
        signature = inspect.signature(lookup(module, name))
        ordered, _, named = (part.split() for part in arguments.partition("*"))
        names = [word.rstrip("=") for word in ordered]
        assert list(signature.parameters)[: len(names)] == names, name
        signature.bind(*names, **{word.rstrip("="): None for word in named})
        signature.bind(**{word: None for word in ordered + named if not word.endswith("=")})


@pytest.mark.parametrize("command", PINNED["flags"])
def test_every_flag_is_still_offered(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    declared = re.findall(r"^  (--\S.*?)(?:  |$)", capsys.readouterr().out, re.MULTILINE)
    offered = re.findall(r"--[\w-]+|(?<=[{,])[\w-]+(?=[,}])", " ".join(declared))
    assert set(PINNED["flags"][command].split()) - set(offered) == set()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, place = tmp_path_factory.mktemp("interface"), Pose.from_rpy((0, 0, 1.2), 0, 0, 0)
    world = props.floor() + props.board("tag16h5", 3, 1.2, props.facing((3, 0, 1.2), 3, spin=0.8))
    shot = scenes.shoot(world, LIDARS["vlp16"], place, seed=0)
    write_pcd(folder / "scan.pcd", shot.scan)
    write_map(folder / "map.yaml", TagMap(tuple(shot.tags)))
    lens = replace(pinhole(320, 240, 1.0), fx=300, fy=300)
    cv2.imwrite(str(folder / "photo.png"), Camera(lens).image(world, optical(place.position), 0))
    (folder / "camera.txt").write_text(f"300 0 {lens.cx}\n0 300 {lens.cy}\n0 0 1\n")
    write_tum(folder / "path.tum", [(t, Pose.from_planar(t, 0, 0)) for t in range(3)])
    return folder


def keys(value, above=""):
    """Every key, as in `detections.id`."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, above)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, item in items for key in (above + name, *keys(item, f"{above}{name}."))}


@pytest.mark.parametrize("line", PINNED["json"])
def test_every_json_key_is_still_printed(line, folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    assert main([*line.split(), "--json"]) == 0
    assert set(PINNED["json"][line].split()) - keys(json.loads(capsys.readouterr().out)) == set()


@pytest.mark.parametrize("line", PINNED["csv"])
def test_csv_columns_keep_their_places(line, folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert main([*line.split(), "--csv", "out.csv"]) == 0
    header = next(csv.reader(Path("out.csv").read_text().splitlines()))
    assert ",".join(header).startswith(PINNED["csv"][line])
