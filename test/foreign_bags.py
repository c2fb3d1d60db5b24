"""Bags as rosbags and the mcap library write them, to test our own reader against."""

import sqlite3
from contextlib import closing
from functools import cache

from mcap.writer import CompressionType, IndexType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from lidartag_ros.io import msgs

ROS1_KINDS = "ros1", "ros1_bz2", "ros1_lz4"
ROS2_KINDS = "sqlite3", "sqlite3_bare", "zstd_file", "zstd_message", "mcap_folder"
MCAP_KINDS = "mcap_zstd", "mcap_lz4", "mcap_plain", "mcap_unchunked", "mcap_unindexed", "mcap_ros1"
KINDS = ROS1_KINDS + ROS2_KINDS + MCAP_KINDS


def write_bag(path, records, kind="sqlite3"):
    """`records` are (topic, message, seconds). Returns what a user would pass as the input."""
    records = [(topic, message, round(time * 1e9)) for topic, message, time in records]
    writer = _ros1 if kind in ROS1_KINDS else _mcap if kind in MCAP_KINDS else _ros2
    return writer(path, records, kind) or path


@cache
def _noetic():
    store = get_typestore(Stores.ROS1_NOETIC)
    if msgs.TF not in store.types:
        store.register(get_types_from_msg(msgs.definitions()[msgs.TF], msgs.TF))
    return store


def _as_ros1(message):
    return bytes(msgs.typestore().cdr_to_ros1(msgs.serialize(message), message.type))


def _ros1(path, records, kind):
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 20_000
    if kind != "ros1":
        writer.set_compression(writer.CompressionFormat[kind[5:].upper()])
    with writer:
        add = cache(lambda topic, name: writer.add_connection(topic, name, typestore=_noetic()))
        for topic, message, time in records:
            writer.write(add(topic, message.type), time, _as_ros1(message))


def _ros2(path, records, kind):
    plugin = rosbag2.StoragePlugin["MCAP" if kind == "mcap_folder" else "SQLITE3"]
    writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
    if kind.startswith("zstd"):
        mode = rosbag2.CompressionMode[kind[5:].upper()]
        writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    with writer:
        store = msgs.typestore()
        add = cache(lambda topic, name: writer.add_connection(topic, name, typestore=store))
        for topic, message, time in records:
            writer.write(add(topic, message.type), time, msgs.serialize(message))
    if kind != "sqlite3_bare":
        return None
    # As Humble leaves it after a crash: no definitions and no metadata.
    (path / "metadata.yaml").unlink()
    file = next(path.glob("*.db3")).rename(path / "run_0.db3")
    with closing(sqlite3.connect(file)) as database:
        database.execute("DROP TABLE message_definitions")
    return path


def _mcap(path, records, kind):
    ros1 = kind == "mcap_ros1"
    compression = {"mcap_zstd": CompressionType.ZSTD, "mcap_lz4": CompressionType.LZ4}
    options = {"use_chunking": kind != "mcap_unchunked", "chunk_size": 20_000}
    if kind == "mcap_unindexed":
        options |= {"index_types": IndexType.NONE, "use_statistics": False}
    with open(path, "wb") as file:
        writer = McapWriter(
            file, compression=compression.get(kind, CompressionType.NONE), **options
        )
        writer.start("ros1" if ros1 else "ros2")

        @cache
        def add(topic, name):
            store = _noetic() if ros1 else msgs.typestore()
            text = store.generate_msgdef(name, ros_version=2 - ros1)[0].encode()
            name, encoding = (name.replace("/msg/", "/"), "ros1msg") if ros1 else (name, "ros2msg")
            schema = writer.register_schema(name, encoding, text)
            return writer.register_channel(topic, "ros1" if ros1 else "cdr", schema)

        for topic, message, time in records:
            data = _as_ros1(message) if ros1 else msgs.serialize(message)
            writer.add_message(add(topic, message.type), time, data, time)
        writer.finish()
