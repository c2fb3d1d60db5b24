import contextlib
import struct
import zlib
from types import SimpleNamespace as Message

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidartag_ros.camera.detector import CameraDetector
from lidartag_ros.camera.frames import Frame
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.tags import parse_tag
from lidartag_ros.io.bag import open_bag
from lidartag_ros.io.image_messages import (
    camera_from_info,
    depth_from_message,
    is_depth,
    is_rectified,
    markers_from_apriltags,
    picture_from_message,
)
from lidartag_ros.io.images import decode_grey, is_image, is_video, read_image, read_video

GREY = np.add.outer(np.arange(24), np.linspace(0, 232, 32)).astype(np.uint8)
BGR = np.dstack([GREY // 4, GREY // 2, GREY])
LUMA = BGR @ [0.114, 0.587, 0.299]
FORMATS = ".png", ".jpg", ".bmp", ".tif", ".webp", ".ppm"


def encoded(image, suffix=".png"):
    return cv2.imencode(suffix, image)[1].tobytes()


def raw(encoding, values, padding=3):
    rows = np.frombuffer(values.tobytes(), np.uint8).reshape(len(values), -1)
    rows = np.pad(rows, ((0, 0), (0, padding)))
    return Message(
        encoding=encoding,
        height=24,
        width=32,
        step=rows.shape[1],
        is_bigendian=values.dtype.byteorder == ">",
        data=rows.tobytes(),
    )


@pytest.mark.parametrize("suffix", FORMATS)
def test_image_files_are_known_by_content(tmp_path, suffix):
    (path := tmp_path / "фото.dat").write_bytes(encoded(BGR, suffix))
    assert is_image(path.read_bytes()[:32])
    assert not is_video(path.read_bytes()[:32])
    assert read_image(path) == pytest.approx(LUMA, abs=3)


def test_a_transparent_ground_is_white():
    image = np.zeros((4, 4, 4), np.uint8)
    image[1:3, 1:3, 3] = 255
    assert decode_grey(encoded(image))[1].tolist() == [255, 0, 0, 255]


def test_a_damaged_image_is_one_line_and_ours(tmp_path, capfd):
    (path := tmp_path / "cut.png").write_bytes(encoded(BGR)[:80])
    with pytest.raises(LidartagError, match=r"cut\.png: the image is damaged"):
        read_image(path)
    assert capfd.readouterr().err == ""


def test_a_header_past_the_limit_is_refused_before_decoding():
    header = b"IHDR" + struct.pack(">II5B", 30000, 30000, 8, 0, 0, 0, 0)
    png = encoded(GREY)[:12] + header + struct.pack(">I", zlib.crc32(header)) + encoded(GREY)[33:]
    jpeg = encoded(GREY, ".jpg").replace(
        struct.pack(">HH", 24, 32), struct.pack(">HH", 30000, 30000)
    )
    for data in png, jpeg, b"P5\n# note\n30000 30000\n255\n":
        with pytest.raises(LidartagError, match="30000 × 30000; the limit"):
            decode_grey(data)


@given(st.sampled_from(FORMATS), st.integers(0, 300), st.binary(max_size=8), st.booleans())
def test_corrupt_images_give_a_picture_or_our_error(suffix, at, junk, cut):
    data = encoded(BGR, suffix)
    with contextlib.suppress(LidartagError):
        picture = decode_grey(data[:at] + junk + (b"" if cut else data[at + len(junk) :]))
        assert (picture.ndim, picture.dtype) == (2, np.uint8)


@pytest.mark.parametrize(("name", "codec"), [("a.avi", "MJPG"), ("a.mp4", "mp4v")])
def test_videos_give_stamped_frames(tmp_path, name, codec):
    writer = cv2.VideoWriter(str(tmp_path / name), cv2.VideoWriter_fourcc(*codec), 10, (32, 24))
    for _ in range(5):
        writer.write(BGR)
    writer.release()
    content = (tmp_path / name).read_bytes()
    stamps, pictures = zip(*read_video(tmp_path / name, pytest.fail), strict=True)
    assert is_video(content[:32])
    assert stamps == pytest.approx([0, 0.1, 0.2, 0.3, 0.4])
    assert pictures[-1] == pytest.approx(LUMA, abs=8)
    (tmp_path / name).write_bytes(content[:60])
    with pytest.raises(LidartagError, match="video"):
        list(read_video(tmp_path / name))


@pytest.mark.parametrize("name", ["a.avi", "a.mkv"])
def test_a_video_that_is_cut_off_gives_its_start_and_one_warning(tmp_path, name, capfd):
    path, warnings = tmp_path / name, []
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"MJPG"), 10, (64, 48))
    for picture in np.random.default_rng(0).integers(0, 256, (40, 48, 64, 3), np.uint8):
        writer.write(picture)
    writer.release()
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert 10 < len(list(read_video(path, warnings.append))) < 25
    assert ["cut off" in text for text in warnings] == [True]
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (raw("mono8", GREY), GREY),
        (raw("8UC1", GREY, 0), GREY),
        (raw("mono16", GREY.astype(">u2") << 4), GREY),
        (raw("mono16", (GREY * np.uint16(257)).astype(">u2")), GREY),
        (raw("bgr8", BGR), LUMA),
        (raw("RGB8", BGR[..., ::-1]), LUMA),
        (raw("rgb16", BGR[..., ::-1].astype(np.uint16) * 257), LUMA),
        (raw("bgra8", np.dstack([BGR, GREY])), LUMA),
        (raw("yuv422", np.dstack([0 * GREY, GREY])), GREY),
        (raw("yuv422_yuy2", np.dstack([GREY, 0 * GREY])), GREY),
        (raw("nv21", np.vstack([GREY, 0 * GREY[:12]])), GREY),
        (Message(format="bgr8; png compressed bgr8", data=encoded(BGR)), LUMA),
        (Message(format="jpeg", data=np.frombuffer(encoded(GREY, ".jpg"), np.uint8)), GREY),
    ],
)
def test_image_messages(message, expected):
    assert not is_depth(message)
    assert picture_from_message(message) == pytest.approx(expected.astype(float), abs=2)


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
def test_bayer_patterns(pattern):
    mosaic = np.tile(
        np.reshape([{"r": 200, "g": 100, "b": 0}[c] for c in pattern], (2, 2)), (12, 16)
    )
    picture = picture_from_message(raw(f"bayer_{pattern}8", mosaic.astype(np.uint8)))
    assert picture == pytest.approx(0.299 * 200 + 0.587 * 100, abs=1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"encoding": "h264"}, "'h264' is not supported"),
        ({"encoding": "rgb8"}, "needs 2,304 bytes"),
        ({"width": 0}, "empty"),
        ({"width": 2**31, "height": 2**31}, "the limit"),
    ],
)
def test_bad_image_messages(change, words):
    with pytest.raises(LidartagError, match=words):
        picture_from_message(Message(**vars(raw("mono8", GREY)) | change))


def test_depth_is_metres_and_holes_are_never_zero():
    millimetres = GREY.astype(np.uint16) * 20
    metres = np.where(millimetres > 0, millimetres / 1000, np.nan)
    inverse = np.where(GREY > 10, 10100 / np.maximum(millimetres / 1000, 0.2) - 1009, 0)
    header = struct.pack("<iff", 0, 10100, -1009)
    for message in (
        raw("16UC1", millimetres),
        raw("32FC1", np.nan_to_num(metres, nan=np.inf).astype(">f4")),
        Message(format="16UC1; compressedDepth png", data=bytes(12) + encoded(millimetres)),
    ):
        assert is_depth(message)
        assert depth_from_message(message) == pytest.approx(metres, nan_ok=True)
    packed = Message(format="32FC1; compressedDepth", data=header + encoded(inverse.astype("u2")))
    expected = np.where(GREY > 10, metres, np.nan)
    assert depth_from_message(packed) == pytest.approx(expected, rel=1e-3, nan_ok=True)
    with pytest.raises(LidartagError, match="depth must be"):
        depth_from_message(raw("bgr8", BGR))


def info(**changes):
    fields = {"width": 640, "height": 480, "distortion_model": "plumb_bob", "d": [-0.2, 0, 0, 0, 0]}
    fields["k"] = [500, 0, 319.5, 0, 510, 239.5, 0, 0, 1]
    fields["p"] = [450, 0, 300, 0, 0, 450, 200, 0, 0, 0, 1, 0]
    fields["roi"] = Message(x_offset=0, y_offset=0, width=0, height=0)
    return Message(**fields | {"binning_x": 0, "binning_y": 0} | changes)


def test_camera_info_raw_rectified_cropped_and_binned():
    point = (0.3, 0.2, 1)
    full = camera_from_info(info()).project(point)
    assert full == pytest.approx([319.5 + 150 * 0.974, 239.5 + 102 * 0.974])
    assert camera_from_info(info(), rectified=True).project(point) == pytest.approx([435, 290])
    roi = Message(x_offset=100, y_offset=40, width=400, height=300)
    small = camera_from_info(info(roi=roi, binning_x=2, binning_y=2))
    assert (small.width, small.height) == (200, 150)
    assert small.project(point) == pytest.approx((full - (100, 40) + 0.5) / 2 - 0.5)
    assert camera_from_info(info(distortion_model="equidistant")).fisheye


def test_useless_camera_info_is_named():
    with pytest.raises(LidartagError, match="CameraInfo has no focal length"):
        camera_from_info(info(k=[0.0] * 9))
    with pytest.raises(LidartagError, match="'double_sphere' is not supported"):
        camera_from_info(info(distortion_model="double_sphere"))


def test_rectified_topics_are_known_by_name():
    topics = (
        "/a/image_rect",
        "/a/image_rect_color/compressed",
        "/direct/image_raw",
        "/rectory/image",
    )
    assert list(map(is_rectified, topics)) == [True, True, False, False]


def test_apriltag_corners_start_at_the_bottom_left():
    corners = [Message(x=x, y=y) for x, y in ((0, 9), (9, 9), (9, 0), (0, 0))]
    tags = [Message(family=name, id=3, corners=corners) for name in ("tagCircle21h7", "36h11")]
    (marker,) = markers_from_apriltags(Message(detections=tags))
    assert marker.name == "tag36h11:3"
    assert marker.corners.tolist() == [[0, 0], [9, 0], [9, 9], [0, 9]]


def test_a_real_ros1_bag(data):
    with open_bag(data / "camera" / "bag" / "aruco_images.bag", print) as bag:
        messages = {message.type.rpartition("/")[2]: message.decode() for message in bag.messages()}
    picture = picture_from_message(messages["CompressedImage"])
    frame = Frame(picture, camera=camera_from_info(messages["CameraInfo"]))
    result = CameraDetector([parse_tag("aruco_5x5_1000:0.14")]).detect(frame)
    assert [tag.id for tag in result.detections] == [100, 103, 106, 107, 110, 111, 112]
