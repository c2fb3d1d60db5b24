import contextlib

import laspy
import numpy as np
import pypcd4
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan
from lidartag_ros.io.clouds import read_cloud
from lidartag_ros.io.pcd import parse_pcd, write_pcd
from lidartag_ros.io.ply import parse_ply

COUNT = 40  # As KITTI's and as nuScenes' floats, the file's length fits both.
POINTS = np.random.default_rng(0).normal(size=(COUNT, 3)).round(3).astype("f4")
ROWS = np.column_stack([POINTS, np.arange(COUNT) * 5, np.arange(COUNT) % 8]).astype("f4")
TEXT = "".join(" ".join(f"{value:g}" for value in row) + "\n" for row in ROWS)
NAMES = "x", "y", "z", "intensity", "ring"
_WORDS = b"0|9|-1| |\n|\0|9999999999999|nan|1e999|list|\nelement face 3\n|\nCOUNT 0 1 9 1 1\n"
WORDS = st.binary(max_size=3) | st.sampled_from(_WORDS.split(b"|"))


def pcd_header(encoding, count=COUNT):
    return (
        "# .PCD v0.7\nFIELDS x y z intensity ring\nSIZE 4 4 4 4 4\nTYPE F F F F F\n"
        f"WIDTH {count}\nHEIGHT 1\nPOINTS {count}\nDATA {encoding}\n"
    )


def ply_header(encoding, kind="float", count=COUNT):
    fields = "".join(f"property {kind} {name}\n" for name in (*"xyz", "scalar_Intensity", "ring"))
    faces = "element face 1\nproperty list uchar int vertex_indices\n"
    return f"ply\nformat {encoding} 1.0\nelement vertex {count}\n{fields}{faces}end_header\n"


def write_pypcd(path, encoding):
    cloud = pypcd4.PointCloud.from_points(ROWS, NAMES, [np.float32] * 4 + [np.uint16])
    cloud.save(path, encoding=pypcd4.Encoding(encoding))


def write_las(path):
    header = laspy.LasHeader(point_format=0)
    header.scales = [0.001] * 3
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z, cloud.intensity = (*POINTS.T, ROWS[:, 3].astype("u2"))
    with path.open("wb") as file:
        cloud.write(file)


def write_npy(path, array):
    with path.open("wb") as file:
        np.save(file, array)


TEXTS = {
    "pcd": pcd_header("ascii") + TEXT,
    "ply": ply_header("ascii") + TEXT + "3 0 1 2\n",
    "csv": "X,Y,Z,Intensity,Ring\n" + TEXT.replace(" ", ","),
    "xyz": TEXT,
}
WRITERS = {
    "ascii.pcd": lambda path: write_pypcd(path, "ascii"),
    "binary.pcd": lambda path: write_pypcd(path, "binary"),
    "compressed.pcd": lambda path: write_pypcd(path, "binary_compressed"),
    "ours.pcd": lambda path: write_pcd(path, Scan(POINTS, ROWS[:, 3], ROWS[:, 4])),
    "little.ply": lambda path: path.write_bytes(
        ply_header("binary_little_endian").encode() + ROWS.tobytes()
    ),
    "big.ply": lambda path: path.write_bytes(
        ply_header("binary_big_endian", "double").encode() + ROWS.astype(">f8").tobytes()
    ),
    "cloud.las": write_las,
    "kitti.bin": ROWS[:, :4].tofile,
    "nuscenes.bin": ROWS.tofile,
    "plain.npy": lambda path: write_npy(path, ROWS.astype(float)),
    "named.npy": lambda path: write_npy(path, np.rec.fromarrays(ROWS.T[::-1], names=NAMES[::-1])),
}


def check(scan, *, rings=True):
    np.testing.assert_allclose(scan.points, POINTS, atol=1e-6)
    np.testing.assert_array_equal(scan.intensity, ROWS[:, 3])
    np.testing.assert_array_equal(scan.ring, ROWS[:, 4] if rings else None)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_reads_by_its_content(tmp_path, name):
    path = tmp_path / (name if name.endswith(".bin") else "cloud.dat")
    WRITERS[name](path)
    check(read_cloud(path), rings=name not in ("cloud.las", "kitti.bin"))


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_named(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[:-101])
    with pytest.raises(LidartagError, match=f"{name}: .*cut off"):
        read_cloud(path)


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("\n", "\n\n").encode(),
        lambda text: text.upper().encode(),
        lambda text: text.lower().encode(),
        lambda text: text.replace(",", ";").replace(".", ",").encode(),
        lambda text: f"Scan of the garage\n{text}".encode(),
    ],
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, kind, save):
    (tmp_path / "cloud").write_bytes(save(TEXTS[kind]))
    check(read_cloud(tmp_path / "cloud"))


@pytest.mark.parametrize(
    "header", ["# SIGNAL, X (mm), Y (mm), Z (mm)", "intensity,x,y,z\n-,mm,mm,[mm]"]
)
def test_a_table_in_millimetres_gives_metres(tmp_path, header):
    (tmp_path / "cloud.csv").write_text(f"{header}\n7,1000,-2500,30\n")
    scan = read_cloud(tmp_path / "cloud.csv")
    np.testing.assert_allclose([*scan.points[0], *scan.intensity], [1, -2.5, 0.03, 7])


def test_repeated_padding_fields():
    header = "FIELDS x y z _ intensity _\nSIZE 4 4 4 1 4 1\nTYPE F F F U F U\nCOUNT 1 1 1 4 1 12\n"
    rows = np.zeros((COUNT, 8), "f4")
    rows[:, [0, 1, 2, 4]] = ROWS[:, :4]
    check(
        parse_pcd(f"{header}POINTS {COUNT}\nDATA binary\n".encode() + rows.tobytes()), rings=False
    )


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
def test_an_empty_cloud_is_ordinary(encoding):
    assert not len(parse_pcd(pcd_header(encoding, 0).encode()))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (bytes(range(256)), "unknown kind of file"),
        (b"Dear reader,\nthere is no cloud here.\n", "no rows of numbers"),
        (pcd_header("binary", 4_000_000_000).encode(), "the limit is 100,000,000"),
        (ply_header("ascii", count=4_000_000_000).encode(), "the limit is 100,000,000"),
        (pcd_header("binary")[:50].encode(), "no DATA line"),
        (b"x,y,z,intensity\n1,2,3,4\n1,2,oops,4\n", "line 3: 'oops' is not a number"),
        (b"x,y,intensity\n1,2,3\n", "needs the fields x, y and z"),
    ],
)
def test_bad_files_get_their_cause(tmp_path, content, cause):
    (tmp_path / "bad.pcd").write_bytes(content)
    with pytest.raises(LidartagError, match=rf"bad\.pcd: .*{cause}"):
        read_cloud(tmp_path / "bad.pcd")


def test_a_las_header_with_endless_records_is_refused(tmp_path):
    write_las(path := tmp_path / "cloud.las")
    data = path.read_bytes()
    path.write_bytes(data[:100] + b"\xff" * 4 + data[104:])
    with pytest.raises(LidartagError, match="claims over 10,000 records"):
        read_cloud(path)


def test_a_pickle_is_never_loaded(tmp_path):
    write_npy(tmp_path / "cloud.npy", np.array([{}], object))
    with pytest.raises(LidartagError, match="does not hold numbers"):
        read_cloud(tmp_path / "cloud.npy")


@pytest.mark.parametrize(
    ("parse", "original"),
    [
        (parse_ply, TEXTS["ply"].encode()),
        (parse_ply, ply_header("binary_little_endian").encode() + ROWS.tobytes()),
        (parse_pcd, TEXTS["pcd"].encode()),
        (parse_pcd, pcd_header("binary").encode() + ROWS.tobytes()),
    ],
    ids=["ascii ply", "binary ply", "ascii pcd", "binary pcd"],
)
@given(changes=st.lists(st.tuples(st.integers(0, 400), st.integers(0, 6), WORDS), max_size=4))
def test_a_damaged_file_gives_a_scan_or_a_refusal(parse, original, changes):
    data = bytearray(original)
    for index, length, word in changes:
        data[index : index + length] = word
    with contextlib.suppress(LidartagError):
        assert len(parse(bytes(data)).points.copy()) <= len(data)


def test_real_files_read_as_pypcd4_reads_them(data):
    paths = [*(data / "lidar/no_tags").glob("*.pcd"), data / "lidar/markers/scan_01.pcd"]
    assert len(paths) > 10
    for path in paths:
        scan, theirs = read_cloud(path), pypcd4.PointCloud.from_path(path)
        np.testing.assert_array_equal(scan.points, theirs.numpy(("x", "y", "z")))
        np.testing.assert_array_equal(scan.intensity, theirs.pc_data["intensity"])
    assert len(read_cloud(data / "lidar/no_tags/small_gicp_source.ply").intensity) == 69_792
