import math
from dataclasses import replace

import cv2
import numpy as np
import pypdfium2
import pytest
import resvg_py

from benchmarks.printing import advise, is_found
from lidartag_ros.camera.frames import Frame
from lidartag_ros.camera.search import MarkerSearch
from lidartag_ros.cli.main import main
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.families import FAMILY_NAMES, family
from lidartag_ros.core.tags import parse_board, parse_tag
from lidartag_ros.report.pages import EDGE, lay_out
from lidartag_ros.report.printing import RULER_HEIGHT

DOTS = 3
"""To the millimetre."""


def printed(out, *words):
    assert main(["print", *map(str, words), "--out", str(out)]) == 0
    return out


def rasterised(path, dots=DOTS):
    """Each page's picture, as drawn by PDFium or resvg."""
    if path.suffix == ".svg":
        png = resvg_py.svg_to_bytes(svg_path=str(path), dpi=25.4 * dots)
        return [cv2.imdecode(np.frombuffer(bytes(png), np.uint8), cv2.IMREAD_GRAYSCALE)]
    pictures = []
    for page in pypdfium2.PdfDocument(path):
        picture = page.render(2 * dots * 25.4 / 72, grayscale=True).to_numpy().squeeze()
        size = [round(side / 72 * 25.4 * dots) for side in page.get_size()]
        pictures.append(cv2.resize(picture, size, interpolation=cv2.INTER_AREA))
    return pictures


def assert_shows(picture, spec, tag_id, dots=DOTS):
    (marker,) = MarkerSearch([spec]).find(Frame(picture))
    assert marker.id == tag_id
    upright = 500 * spec.size * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    assert (marker.corners - marker.centre) / dots == pytest.approx(upright, abs=0.5 / dots)


@pytest.mark.parametrize("name", FAMILY_NAMES)
def test_every_family_prints_upright_and_true_to_size(tmp_path, name):
    if name == "aruco_mip_36h12" and not hasattr(cv2.aruco, "DICT_ARUCO_MIP_36H12"):
        with pytest.raises(LidartagError, match="does not have"):
            family(name).pattern(0)
        return
    tag = f"{name}:0.12:{(tag_id := family(name).count - 2)}"
    (page,) = rasterised(printed(tmp_path / "a.pdf", "--tag", tag))
    assert page.shape == (297 * DOTS, 210 * DOTS)
    assert_shows(page, parse_tag(tag), tag_id)


@pytest.mark.parametrize("tag", ["tag36h11:0.172:7", "cctag4:0.144:7"])
@pytest.mark.parametrize("paper", ["Letter", "fit"])
def test_svg(tmp_path, tag, paper):
    (page,) = rasterised(printed(tmp_path / "a.svg", "--tag", tag, "--paper", paper))
    assert_shows(page, parse_tag(tag), 7)


def test_the_ruler_is_true_and_the_white_border_is_clear(tmp_path):
    (page,) = rasterised(printed(tmp_path / "a.pdf", "--board", "tag16h5:0.184:1"), 10)
    ticks = np.flatnonzero(page[round(10 * (297 - RULER_HEIGHT - 2.8))][:1130] < 128)
    assert (ticks[[0, -1]] + 0.5) / 10 == pytest.approx([EDGE, EDGE + 100], abs=0.1)
    left, bottom, right, top = np.rint(
        10 * np.array(lay_out([parse_board("16h5:0.184")], "a4")[0].cut)
    ).astype(int)
    board = page[2970 - top : 2970 - bottom, left:right].copy()
    board[228:-228, 228:-228] = 255
    assert board.min() == 255


@pytest.mark.parametrize("paper", ["a4", "letter"])
def test_tiles_cut_at_their_marks_make_the_board(tmp_path, paper):
    board = "tag16h6:0.72:5"
    pictures = rasterised(printed(tmp_path / "a.pdf", "--board", board, "--paper", paper), 1)
    pages, pieces = lay_out([parse_board(board)], paper), []
    for picture, page in zip(pictures, pages, strict=True):
        left, bottom, right, top = page.cut
        shift = np.array([[1, 0, -left], [0, 1, top - page.size[1]]])
        pieces.append(cv2.warpAffine(picture, shift, (round(right - left), round(top - bottom))))
        row = round(page.size[1] - top)
        assert picture[row - 1 : row + 1, round(left - 5)].min() < 250
    columns = pages[0].tiles[1]
    whole = np.block([pieces[at : at + columns] for at in range(0, len(pieces), columns)])
    assert whole.shape == (720, 720)
    assert_shows(whole, parse_board(board), 5, 1)


def test_several_svg_pages_are_numbered_and_a_map_prints_each_tag_once(tmp_path):
    tags = (
        f"- {{family: 36h11, id: {n}, size: 0.1, position: [{n},0,0], orientation: [0,0,0,1]}}"
        for n in (4, 9)
    )
    (tmp_path / "map.yaml").write_text("\n".join(["format: 1", "tags:", *tags]))
    printed(tmp_path / "a.svg", "--map", tmp_path / "map.yaml")
    assert sorted(path.name for path in tmp_path.glob("*.svg")) == ["a-001.svg", "a-002.svg"]
    assert_shows(rasterised(tmp_path / "a-002.svg")[0], parse_tag("tag36h11:0.1"), 9)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--tag tag36h11:0.1", "give --out"),
        ("--out a.pdf", "say what to print"),
        ("--tag tag36h11:0.1 --out a.png", "must end in .pdf or .svg"),
        ("--tag tag36h11:0.1 --out no/a.pdf", "does not exist"),
        ("--tag tag36h11:20:0-500 --out a.pdf", "more than 1000 pages"),
        ("--tag tag36h11:9 --paper fit --out a.pdf", "no page is over"),
        ("--sensor vlp16", "needs --distance"),
        ("--sensor vlp16 --distance nan", "--distance must be"),
        ("--sensor hdl9 --distance 3", "vlp32c"),
        ("--tag tag36h11:0.1 --camera k.pdf --distance 3 --out k.pdf", "also an input"),
    ],
)
def test_bad_usage_is_one_line_and_writes_nothing(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "k.pdf").write_text(matrix := "500 0 320\n0 500 240\n0 0 1\n")
    assert main(["print", *words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert [path.read_text() for path in tmp_path.iterdir()] == [matrix]


def test_advice_grows_with_distance_and_names_a_tag_that_is_too_small(capsys):
    sizes = []
    for distance in 3, 6:
        words = f"print --board tag16h5:0.3 --sensor VLP16 --distance {distance}"
        assert main(words.split()) == 0
        text = capsys.readouterr().out
        assert "your tag16h5 boards of 0.3 m are too small" in text
        sizes.append(parse_board(text.split("--board ")[1].split()[0]).cell)
    assert sizes[1] == pytest.approx(2 * sizes[0], rel=0.15)
    assert 0.7 < sizes[0] / (3 * math.radians(2)) < 1.5


@pytest.mark.parametrize(
    ("sensor", "name", "distance", "board"),
    [("vlp16", "tag16h5", 4, True), ("vlp32c", "tag36h11", 6, False), ("camera", "16h5", 8, False)],
)
def test_the_advised_size_is_found_and_a_third_of_it_is_not(sensor, name, distance, board):
    spec = advise(sensor, name, distance, board=board)
    assert all(is_found(sensor, spec, distance, seed) for seed in range(5))
    small = replace(spec, size=spec.size / 3)
    assert not all(is_found(sensor, small, distance, seed) for seed in range(5))


def test_advice_says_when_no_size_will_do(capsys):
    assert main(["print", "--family", "tag36h11", "--sensor", "vlp16", "--distance", "30"]) == 0
    assert "no tag36h11 board will do at 30 m" in capsys.readouterr().out
