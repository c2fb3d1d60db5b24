import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io import msgs
from lidartag_ros.io.point_cloud import CloudDecoder, scan_from_message

COUNT = 64
POINTS = np.random.default_rng(0).normal(size=(COUNT, 3)).astype("f4")
INTENSITY, RING, TIME = np.arange(COUNT) * 3, np.arange(COUNT) % 16, np.arange(COUNT) / 640
DATATYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"]
XYZ = "x f4 0, y f4 4, z f4 8"
DRIVERS = {
    "velodyne": (f"{XYZ}, intensity f4 12, ring u2 16, time f4 18", 22),
    "old velodyne": (f"{XYZ}, intensity f4 16, ring u2 20", 32),
    "packed velodyne": (f"{XYZ}, intensity f4 12, ring u2 16", 18),
    "ouster": (
        f"{XYZ}, intensity f4 16, t u4 20, reflectivity u2 24, ring u2 26, ambient u2 28, "
        "range u4 32",
        48,
    ),
    "livox 2": (f"{XYZ}, intensity f4 12, tag u1 16, line u1 17, timestamp f8 18", 26),
    "livox 1": (f"{XYZ}, intensity f4 12, tag u1 16, line u1 17", 18),
    "hesai": (f"{XYZ}, intensity f4 12, ring u2 16, timestamp f8 18", 26),
    "robosense": (f"{XYZ}, intensity f4 12", 16),
    "nebula": (f"{XYZ}, intensity u1 12, return_type u1 13, channel u2 14, time_stamp u4 28", 32),
    "doubles": ("x f8 0, y f8 8, z f8 16, Intensity f8 24", 32),
    "shuffled": ("intensity f4 0, z f4 4, x f4 8, y f4 12", 16),
}


def message(driver, stamp=1.7e9, *, order="<", height=1, gap=0, given=None, **changes):
    text, step = DRIVERS[driver]
    names, kinds, offsets = zip(*(field.split() for field in text.split(", ")), strict=True)
    offsets = list(map(int, offsets))
    layout = {"names": names, "formats": [order + kind for kind in kinds], "offsets": offsets}
    rows = np.zeros(COUNT, {**layout, "itemsize": step})
    absolute = (stamp + TIME) * (1e9 if driver == "livox 2" else 1)
    values = dict(zip("xyz", POINTS.T, strict=True))
    values |= {
        "intensity": INTENSITY * (20 if driver == "ouster" else 1),
        "reflectivity": INTENSITY,
    }
    values |= {"ring": RING, "channel": RING, "line": RING % 4, "timestamp": absolute}
    values |= {"time": TIME, "t": TIME * 1e9, "time_stamp": TIME * 1e9} | (given or {})
    for name in names:
        rows[name] = values.get(name.lower(), 0)
    data = np.pad(rows.view("u1").reshape(height, -1), ((0, 0), (0, gap)))
    fields = [
        {"name": name, "offset": offset, "datatype": DATATYPES.index(kind) + 1, "count": 1}
        for name, kind, offset in zip(names, kinds, offsets, strict=True)
    ]
    content = {
        "header": msgs.header(stamp, "lidar"),
        "height": height,
        "width": COUNT // height,
        "fields": fields,
        "is_bigendian": order == ">",
        "point_step": step,
        "row_step": data.shape[1],
        "data": data.ravel(),
    }
    return msgs.Message("sensor_msgs/msg/PointCloud2", content | changes)


def decode(cloud):
    return CloudDecoder().decode(msgs.serialize(cloud))


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize(
    "options", [{}, {"row_step": 0}, {"order": ">"}, {"height": 16}, {"height": 4, "gap": 6}]
)
def test_every_drivers_layout(driver, options):
    cloud, fields = message(driver, **options), DRIVERS[driver][0]
    big_endian_cdr = msgs.typestore().serialize_cdr(
        msgs.to_rosbags(cloud), cloud.type, little_endian=False
    )
    for scan in (
        decode(cloud),
        scan_from_message(msgs.to_rosbags(cloud)),
        CloudDecoder().decode(big_endian_cdr),
    ):
        assert (scan.stamp, scan.frame_id) == (1.7e9, "lidar")
        np.testing.assert_array_equal(scan.points, POINTS)
        np.testing.assert_array_equal(scan.intensity, INTENSITY)
        has_ring = "ring" in fields or "channel" in fields
        np.testing.assert_array_equal(scan.ring, RING if has_ring else None)
        if "time" in fields or " t " in fields:
            np.testing.assert_allclose(scan.seconds(), TIME, atol=1e-6)
        else:
            assert scan.time is None


@pytest.mark.parametrize("stamp", [0.0, 0.1, 0.5, 3.0, 812.25, 1.7e9])
@pytest.mark.parametrize("driver", ["velodyne", "ouster", "livox 2", "hesai", "nebula"])
def test_point_times_count_from_the_stamp_on_any_clock(driver, stamp):
    np.testing.assert_allclose(decode(message(driver, stamp)).seconds(), TIME, atol=1e-6)


def test_a_scan_may_be_stamped_at_its_end():
    for cloud in (
        message("velodyne", given={"time": TIME - 0.1}),
        message("hesai", given={"timestamp": 1.7e9 + TIME - 0.1}),
    ):
        np.testing.assert_allclose(decode(cloud).seconds(), TIME - 0.1, atol=1e-6)


def test_times_on_the_sensors_own_clock_start_at_the_stamp():
    cloud = message("hesai", given={"timestamp": 1.5e9 + TIME})
    np.testing.assert_allclose(decode(cloud).seconds(), TIME, atol=1e-6)


def test_a_blank_reflectivity_gives_way_to_the_intensity():
    scan = decode(message("ouster", given={"reflectivity": 0}))
    np.testing.assert_array_equal(scan.intensity, 20 * INTENSITY)


def test_nothing_is_copied():
    raw = msgs.serialize(message("velodyne"))
    scan = CloudDecoder().decode(raw)
    for view in scan.points, scan.intensity, scan.ring, scan.time:
        assert np.shares_memory(view, np.frombuffer(raw, "u1"))


def test_a_decoder_follows_a_change_of_layout():
    decoder = CloudDecoder()
    for driver in "velodyne", "velodyne", "hesai", "ouster", "velodyne":
        scan = decoder.decode(msgs.serialize(message(driver)))
        np.testing.assert_allclose(scan.seconds(), TIME, atol=1e-6)


def test_an_empty_cloud_is_ordinary():
    assert not len(decode(message("velodyne", width=0, fields=[], data=[], point_step=0)))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"width": COUNT + 1}, "points need"),
        ({"width": 4_000_000_000}, "the limit is"),
        ({"point_step": 8}, "outside the point_step"),
        ({"fields": [{"name": "rgb", "datatype": 7}]}, "needs the fields x, y and z, but has rgb"),
        ({"fields": [{"name": "x", "datatype": 99}]}, "unknown datatype"),
    ],
)
def test_a_bad_message_is_refused(changes, cause):
    with pytest.raises(LidartagError, match=cause):
        decode(message("velodyne", **changes))


@given(
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), max_size=4), st.integers(0, 3000)
)
def test_any_bytes_give_a_scan_inside_them_or_a_refusal(changes, length):
    raw = bytearray(msgs.serialize(message("velodyne")))
    for index, value in changes:
        raw[index] = value
    with contextlib.suppress(LidartagError):
        scan = CloudDecoder().decode(bytes(raw[:length]))
        assert len(scan.points.copy()) <= length
