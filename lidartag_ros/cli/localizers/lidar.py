"""Each scan's own pose, from the mapped tags in it."""

from argparse import Namespace
from collections.abc import Iterator

from lidartag_ros.cli.lidar import ScanSearch
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.io.stream import InputStream
from lidartag_ros.io.text import naming


def localize(
    stream: InputStream, tag_map: TagMap, arguments: Namespace
) -> Iterator[tuple[float, Pose | str]]:
    scans = ScanSearch(stream, tag_map.specs(boards=True), arguments, tag_map)
    has_explained = False
    for moment in stream:
        if (scan := moment.scan) is None:
            continue
        try:
            output = scans.search(moment, scan, explain=not has_explained)
        except LidartagError as error:
            stream.on_error(error)
            continue
        assert output.fix
        for sentence in output.fix.left_out:
            stream.warn(f"{arguments.map}: {sentence}")
        # Measuring what was not read is slow, and once is enough to notice a wrong size.
        for rejection in () if has_explained else output.result.rejections:
            if rejection.is_mismatch and not output.fix.pose:
                stream.warn(f"{moment.source}: {rejection.reason}")
        has_explained = True
        if output.fix.pose is None:
            yield moment.stamp, output.fix.reason
            continue
        with naming(moment.source):
            base_from_sensor = stream.mount(scan.frame_id, scan.stamp)
        yield moment.stamp, output.fix.of_base(base_from_sensor)[0]
