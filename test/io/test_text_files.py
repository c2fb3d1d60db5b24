import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.io.atomic import atomic_path, atomic_write, check_output
from lidartag_ros.io.table import parse_table
from lidartag_ros.io.tum import read_tum, write_tum

NUMBERS = st.floats(-1e6, 1e6).map(lambda value: round(value, 4))


@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), min_size=1, max_size=5),
    style=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,"]),
    title=st.sampled_from(["", "Run 3, 12 May\n\n", "# made by hand\n", "sep=;\n"]),
    quoted=st.booleans(),
)
def test_a_table_reads_the_same_in_every_style(rows, style, title, quoted):
    separator, point = style
    cells = [["X(m)", "true_Y", "z"], *([repr(v).replace(".", point) for v in row] for row in rows)]
    lines = (separator.join(f'"{cell}"' if quoted else cell for cell in row) for row in cells)
    table = parse_table(title + "\n".join(lines))
    np.testing.assert_array_equal(table.values, rows)
    np.testing.assert_array_equal(table.column("nothing", "true y"), [row[1] for row in rows])
    np.testing.assert_array_equal(table.column("x"), [row[0] for row in rows])


def test_text_columns_and_empty_cells_are_nan():
    table = parse_table("name,a,b,c\nfirst,1,2,3\n,,,\nsecond,4,,6\n")
    np.testing.assert_array_equal(table.values, [[np.nan, 1, 2, 3], [np.nan, 4, np.nan, 6]])
    assert table.lines.tolist() == [2, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3\n4 5\n", "line 2 has 2 values"),
        ("a;b\n1;2\n1.234,5;2\n", "line 3: '1.234,5' is not a number"),
        ("x,y,z\nca. 1,2,3\n1,2,3\n", "line 2: 'ca. 1' is not a number"),
        ("x,y,z\n#DIV/0!,2,3\n1,2,3\n", "line 2: '#DIV/0!' is not a number"),
        ("x,y,z\n1,5,2,5,3,5\n", "line 2 has 6 values"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(text, message):
    with pytest.raises(LidartagError, match=message):
        parse_table(text)


def test_a_trajectory_survives_the_tum_format(tmp_path):
    pose = Pose.from_rpy((1, 2, 3), 0, 0, np.pi / 2)
    assert write_tum(tmp_path / "a.tum", [(1700000000.25, pose)]) == 1
    assert (tmp_path / "a.tum").read_text() == (
        "1700000000.250000000 1.000000 2.000000 3.000000 "
        "0.000000000 0.000000000 0.707106781 0.707106781\n"
    )
    ((stamp, read),) = read_tum(tmp_path / "a.tum")
    assert stamp == 1700000000.25
    assert max(read.error_to(pose)) < 1e-8


@pytest.mark.parametrize(
    "text",
    [
        "qw,qz,qy,qx,z,y,x,time\n0.8,0.6,0,0,3,2,1,1700000000.25\n",
        "x,y,z,qx,qy,qz,qw,secs\n1,2,3,0,0,0.6,0.8,1700000000250\n",
        "t;x;y;z;qx;qy;qz;qw;ok\ns;mm;mm;cm;-;-;-;-;-\n1700000000,25;1000;2000;300;0;0;0,6;0,8;1\n",
        "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], "
        "q_RS_z [], v_RS_R_x [m s^-1]\n1700000000250000000,1,2,3,0.8,0,0,0.6,9\n",
    ],
)
def test_a_trajectory_goes_by_its_header_and_units(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    ((stamp, pose),) = read_tum(tmp_path / "a.csv")
    assert stamp == pytest.approx(1700000000.25, abs=1e-6)
    np.testing.assert_allclose([*pose.position, *pose.quaternion], [1, 2, 3, 0, 0, 0.6, 0.8])


@pytest.mark.parametrize(
    ("text", "message"),
    [("1 2 3 4\n", "not 4 values"), ("# t\n1 0 0 0 0 0 0 1\n2 0 0 0 0 0 0 0\n", "line 3")],
)
def test_a_bad_trajectory_is_refused(tmp_path, text, message):
    (tmp_path / "a.tum").write_text(text)
    with pytest.raises(LidartagError, match=message):
        read_tum(tmp_path / "a.tum")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "map.yaml"
    atomic_write(path, "old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_replacing_keeps_a_link_and_the_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    atomic_write(link, "new")
    assert link.is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)


def test_no_output_may_harm_an_input(tmp_path):
    bag, scan = tmp_path / "bag", tmp_path / "scan.pcd"
    bag.mkdir()
    (bag / "metadata.yaml").touch()
    scan.touch()
    (tmp_path / "soft").symlink_to(scan)
    (tmp_path / "hard").hardlink_to(scan)
    for name in "scan.pcd", "soft", "hard", "bag/../scan.pcd", "bag", "bag/metadata.yaml", ".":
        with pytest.raises(LidartagError, match="input"):
            check_output(tmp_path / name, [bag, None, scan])
    with pytest.raises(LidartagError, match="does not exist"):
        check_output(tmp_path / "missing" / "a.tum", [scan])
    check_output(bag / "poses.tum", [bag, scan])
