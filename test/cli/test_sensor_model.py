import re

import numpy as np
import pytest

from benchmarks.tracking_paper import TABLES
from lidartag_ros.cli.main import main
from lidartag_ros.io.sensor_model_file import read_sensor_model


def figures(text):
    """The printed position errors, before and after."""
    return [float(row) for row in re.findall(r"([\d.]+) +[\d.]+$", text, re.MULTILINE)]


@pytest.fixture
def table(tmp_path):
    rows = [";".join(map(str, row)).replace(".", ",") for row in TABLES[3]]
    header = "Table 3\nTrue Y (cm);True X (cm);Measured Y (cm);Measured X (cm)"
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]), "utf-8-sig")
    return tmp_path / "a.csv"


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("bag") / "run.mcap"
    assert main(["simulate", "miscalibrated", "--out", str(path), "--duration", "4"]) == 0
    return path


def test_a_spreadsheet_gives_a_model_a_picture_and_the_held_out_error(table, tmp_path, capsys):
    assert main(["sensor-model", str(table), "--out", str(tmp_path / "m.yaml")]) == 0
    before, after = figures(capsys.readouterr().out)
    assert before == pytest.approx(15.44)
    assert after < 10
    assert read_sensor_model(tmp_path / "m.yaml").size is None
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")


def test_a_bag_with_true_poses_shows_the_wrong_focal_length(bag, tmp_path, capsys):
    tag_map, out = str(bag.with_name("run_map.yaml")), tmp_path / "m.yaml"
    assert main(["sensor-model", str(bag), "--map", tag_map, "--out", str(out)]) == 0
    before, after = figures(capsys.readouterr().out)
    assert after < before / 2
    model = read_sensor_model(out)
    assert model.size == 0.16
    assert model.bias(np.zeros((1, 3)))[0, 0] == pytest.approx(np.log(1.03), abs=0.002)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("{table} --out {table}", "also an input"),
        ("{table} --out {out} --picture {table}", "also an input"),
        ("{table} --out {out} --picture {out}", "different names"),
        ("{table} --out {out} --size 0", "--size must be between"),
        ("{short} --out {out}", "3 samples; a sensor model needs"),
        ("{out}.csv --out {out}", "No such file"),
        ("{bag} --out {out}", "needs --map"),
        ("{bag} --out {out} --map {map} --truth-topic /mocap", "no topic /mocap"),
        ("{bag} --out {out} --map {other}", "none of the 40 images shows"),
    ],
)
def test_bad_input_is_refused_in_one_line(words, cause, table, bag, tmp_path, capsys):
    paths = {name: tmp_path / name for name in ("out", "short", "other")}
    paths |= {"table": table, "bag": bag, "map": bag.with_name("run_map.yaml")}
    saved = table.read_bytes()
    paths["short"].write_bytes(b"\n".join(saved.splitlines()[:5]))
    paths["other"].write_text(paths["map"].read_text().replace("id: 0", "id: 5"))
    assert main(["sensor-model", *(word.format(**paths) for word in words.split())]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert table.read_bytes() == saved
    assert not paths["out"].exists()
