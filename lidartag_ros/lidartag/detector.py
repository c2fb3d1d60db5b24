"""The cluster detector's steps, in the paper's order."""

from collections.abc import Sequence
from dataclasses import dataclass

from lidartag_ros.core.detection import Detection, Rejection, Result
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.settings import setting
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.detector import CloudDetector, ReadingSettings, record
from lidartag_ros.lidar.explain import misconfigured
from lidartag_ros.lidar.reading import Reader
from lidartag_ros.lidartag.clusters import cluster_edges, find_edges
from lidartag_ros.lidartag.template import fit_template, initial_pose
from lidartag_ros.lidartag.validation import Board, too_sparse, validate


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
            if explain and all(isinstance(outcome, Rejection) for outcome in outcomes):
                outcomes += misconfigured(board.cloud, board.plane, self._readers[0], board.reach)
            record(outcomes, result)
        if explain and not result.detections:
            smallest = min(self.tags, key=lambda spec: spec.cell)
            result.rejections += too_sparse(clusters, smallest, self.settings.min_contrast)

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
            for start in reader.dark_squares(board.flat, board.cloud, board.plane, board.reach)
        ]


def _fills(outcome: Detection | Rejection, board: Board) -> bool:
    """Whether a tag was read that leaves no room for another in its cluster."""
    if isinstance(outcome, Rejection) or outcome.indices is None:
        return False
    return len(outcome.indices) > 0.6 * len(board.cloud)
