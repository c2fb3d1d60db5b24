"""Outcomes as JSON lines for programs, or as a table for people."""

import json
import math
import sys
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from lidartag_ros.camera.frames import Marker
from lidartag_ros.cli.arguments import printable
from lidartag_ros.cli.detection import Outcome
from lidartag_ros.cli.progress import bar
from lidartag_ros.core.detection import Detection, Rejection


def _array(item: str, count: int) -> str:
    return f"[{', '.join([item] * count)}]"


# One format call is several times quicker than `json.dumps` on these sixty numbers.
_POSE = (
    f'"size": %.9g, "score": %.4f, "position": {_array("%.6f", 3)}, '
    f'"orientation": {_array("%.9f", 4)}, "corners": {_array(_array("%.6f", 3), 4)}, '
    f'"covariance": {_array("%.8e", 36)}'
)
_NO_POSE = dict.fromkeys(("size", "position", "orientation", "corners", "covariance"))
_ROW = "{:<24} {:>15}  {:<18} {:<9} {:>5} {:>8} {:>8} {:>8} {:>7} {:>6}"
_HEADER = "source", "stamp", "tag", "method", "score", "x", "y", "z", "range", "turn"

_quoted = lru_cache(maxsize=256)(json.dumps)


def json_line(outcome: Outcome, *, explain: bool = False) -> str:
    result = outcome.result
    tags = [*map(_detection_json, result.detections), *map(_unposed_json, outcome.unposed)]
    points = "" if result.points is None else f'"points": {result.points}, '
    reasons = ""
    if explain:
        reasons = f', "rejections": {json.dumps(list(map(_rejection_fields, result.rejections)))}'
    return (
        f'{{"source": {_quoted(outcome.source)}, "stamp": {float(outcome.stamp)}, '
        f'"frame_id": {_quoted(outcome.frame_id)}, {points}'
        f'"detections": [{", ".join(tags)}]{reasons}}}'
    )


def _detection_json(tag: Detection) -> str:
    numbers = _POSE % (
        tag.size,
        tag.score,
        *tag.pose.position.tolist(),
        *tag.pose.quaternion.tolist(),
        *tag.corners.ravel().tolist(),
        *tag.covariance.ravel().tolist(),
    )
    numbers = numbers.replace("-inf", "inf").replace("inf", "null").replace("nan", "null")
    pixels = "" if tag.pixels is None else f', "pixels": {json.dumps(tag.pixels.round(4).tolist())}'
    return (
        f'{{"family": "{tag.family}", "id": {tag.id}, "method": "{tag.method}", {numbers}{pixels}}}'
    )


def _unposed_json(marker: Marker) -> str:
    fields = {"family": marker.family, "id": int(marker.id), "method": "camera"}
    pixels = marker.corners.round(4).tolist()
    return json.dumps(
        {**fields, "score": round(float(marker.score), 4), **_NO_POSE, "pixels": pixels}
    )


def _rejection_fields(rejection: Rejection) -> dict[str, object]:
    place = None if rejection.position is None else [round(float(v), 3) for v in rejection.position]
    return {"stage": rejection.stage, "reason": rejection.reason, "position": place}


class Listing:
    """Prints each outcome as it comes, so that a long bag needs no more memory than a short one."""

    def __init__(self, *, as_json: bool, explain: bool) -> None:
        self._as_json, self._explain = as_json, explain
        self._inputs = self._tags = 0
        self._reason: Rejection | None = None

    def add(self, outcome: Outcome) -> None:
        rejections = outcome.result.rejections
        bar.clear()
        if self._as_json:
            sys.stdout.write(json_line(outcome, explain=self._explain) + "\n")
        else:
            if not self._inputs:
                print(_ROW.format(*_HEADER))
            print(*_rows(outcome), sep="\n")
        for rejection in rejections if self._explain else ():
            if self._as_json:
                about = f"{printable(outcome.source)} at {outcome.stamp:.3f} s"
                print(f"{about}: {_in_words(rejection)}", file=sys.stderr)
            else:
                print(f"    {_in_words(rejection)}")
        self._inputs += 1
        self._tags += len(outcome.result.detections) + len(outcome.unposed)
        if rejections and not self._reason:
            self._reason = rejections[0]

    def close(self, find_mismatch: Callable[[], Rejection | None] = lambda: None) -> None:
        """Finding nothing is never left without a word."""
        sys.stdout.flush()
        bar.clear()
        if self._inputs and not self._tags and not self._explain:
            cause = find_mismatch() or self._reason
            doubt = "a candidate, perhaps clutter, " if cause and cause.stage == "decoding" else ""
            reason = f": {doubt}{_in_words(cause)}" if cause else ""
            print(f"No tag was found{reason} (--explain says more)", file=sys.stderr)
        elif self._inputs > 1 and not self._as_json:
            print(f"{self._tags} tag(s) in {self._inputs} scans or pictures", file=sys.stderr)


def _rows(outcome: Outcome) -> list[str]:
    """`turn` is the angle between the tag's normal and the line of sight."""
    cells = []
    for tag in outcome.result.detections:
        position = tag.pose.position
        distance = math.hypot(*position)
        facing = abs(float(position @ tag.pose.rotation[:, 2])) / (distance or 1.0)
        lengths = (f"{value:.3f}" for value in (*position, distance))
        turn = f"{math.degrees(math.acos(min(facing, 1.0))):.0f} deg"
        cells.append([tag.name, tag.method, f"{tag.score:.2f}", *lengths, turn])
    for marker in outcome.unposed:
        pixel = (f"{value:.0f} px" for value in marker.centre)
        cells.append([marker.name, "camera", f"{marker.score:.2f}", *pixel, "", "", ""])
    name = Path(outcome.source).name or outcome.source
    start = printable(name), f"{outcome.stamp:.3f}"
    return [_ROW.format(*start, *row).rstrip() for row in cells or [["no tag", *[""] * 7]]]


def _in_words(rejection: Rejection) -> str:
    if rejection.position is None:
        return printable(rejection.reason)
    place = ", ".join(f"{value:.2f}" for value in rejection.position)
    return f"at ({place}): {printable(rejection.reason)}"
