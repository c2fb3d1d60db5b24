"""The cluster detector's steps, in the paper's order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lidartag_ros.core.detection import Detection, Rejection, Result
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.settings import setting
from lidartag_ros.core.tags import MIN_SIZE, TagSpec
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.detector import CloudDetector, ReadingSettings, covers, record
from lidartag_ros.lidar.explain import misconfigured
from lidartag_ros.lidar.reading import Reader
from lidartag_ros.lidartag.clusters import Clusters, cluster_edges, find_edges
from lidartag_ros.lidartag.template import fit_template, initial_pose
from lidartag_ros.lidartag.validation import Board, too_sparse, validate

_SIZE_RANGE = 2.5
_EXPLAINED_BOARDS = 8


@dataclass(frozen=True)
class ClusterSettings(ReadingSettings):
    edge_threshold: float = setting(
        0.0,
        "The step in range, in metres, that parts a board from what is behind; 0 takes it from "
        "the range noise.",
        limits=(0.0, 2.0),
    )


class ClusterDetector(CloudDetector):
    """Finds free-standing boards by their outlines."""

    def __init__(self, tags: Sequence[TagSpec], settings: ClusterSettings | None = None) -> None:
        for spec in tags:
            if not spec.family.is_square:
                raise LidartagError(f"{spec.family.name} is round: use the intensity method")
        super().__init__(tags)
        self.settings = settings or ClusterSettings()
        self._readers = [Reader(spec, "cluster", self.settings.min_score) for spec in self.tags]
        self._largest = max(spec.board_edge for spec in self.tags)

    def search(self, cloud: Cloud, result: Result, explain: bool) -> None:
        edges = find_edges(cloud, self._largest, self.settings.edge_threshold)
        result.counts["edges"] += edges.count
        result.lap("edges")
        clusters = cluster_edges(edges, self._largest)
        result.lap("clustering")
        for board in validate(clusters, self.tags, self.settings.min_contrast, result):
            outcomes = self._read_by_outline(board, result)
            if not any(_fills(outcome, board) for outcome in outcomes):
                outcomes += self._read_by_border(board)
                result.lap("border search")
            record(outcomes, result)
        if explain:
            self._explain(cloud, clusters, result)

    def _explain(self, cloud: Cloud, clusters: Clusters, result: Result) -> None:
        """Look again for boards of other sizes and families, and for those with too few rings."""
        contrast, reader = (
            self.settings.min_contrast,
            min(self._readers, key=lambda one: one.spec.cell),
        )
        largest = _SIZE_RANGE * self._largest
        sizes = [
            replace(reader.spec, size=max(reader.spec.size / _SIZE_RANGE, MIN_SIZE)),
            *self.tags,
        ]
        edges = find_edges(cloud, largest, self.settings.edge_threshold)
        boards = validate(cluster_edges(edges, self._largest), sizes, contrast, Result())
        unread = [
            board
            for board in sorted(boards, key=lambda board: -len(board.cloud))
            if not any(covers(tag, board.plane.pose.position, 1) for tag in result.detections)
        ]
        for board in unread[:_EXPLAINED_BOARDS]:
            record(misconfigured(board.cloud, board.plane, reader, board.reach), result)
        if cloud.rings and not result.detections:
            result.rejections += too_sparse(clusters, reader.spec, contrast)
        result.lap("explanation")

    def _read_by_outline(self, board: Board, result: Result) -> list[Detection | Rejection]:
        outcomes = []
        for reader in self._readers:
            start = initial_pose(board, reader.spec)
            result.lap("initial pose")
            if start is None:
                result.counts["rejected: no square outline"] += 1
                continue
            start = fit_template(board, start, reader.spec)
            result.lap("template fit")
            outcomes.append(reader.read(board.cloud, start))
            result.lap("decoding and pattern fit")
        return outcomes

    def _read_by_border(self, board: Board) -> list[Detection | Rejection]:
        """For an outline that is spoilt, or shared with another board."""
        return [
            reader.read(board.cloud, start)
            for reader in self._readers
            for start in reader.propose(board.flat, board.cloud, board.plane, board.reach)
        ]


def _fills(outcome: Detection | Rejection, board: Board) -> bool:
    """Whether a tag was read that leaves no room for another in its cluster."""
    if isinstance(outcome, Rejection) or outcome.indices is None:
        return False
    return len(outcome.indices) > 0.6 * len(board.cloud)
