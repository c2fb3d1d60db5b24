"""A run's report: one HTML file that loads nothing and runs nothing."""

import base64
import io
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

import numpy as np

from lidartag_ros.core.tags import TagSpec
from lidartag_ros.evaluation.detections import Verdict
from lidartag_ros.io.atomic import atomic_write
from lidartag_ros.io.text import FilePath
from lidartag_ros.report import run_plots
from lidartag_ros.report.run_log import MAX_REASONS, Reason, RunLog, tag_order
from lidartag_ros.report.scores import DEGREES
from lidartag_ros.report.tables import Table, as_html

_LISTED = 5
_HEAD = """<!doctype html>
<html lang=en>
<meta charset=utf-8>
<meta name=viewport content="width=device-width, initial-scale=1">
<meta http-equiv=Content-Security-Policy
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>lidartag report</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 64rem; margin: 2rem auto; padding: 0 1rem; }
p, td:not(.number) { overflow-wrap: anywhere; }
h2 { margin-top: 2.2rem; border-bottom: 2px solid #2166ac; }
img { width: 100%; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; }
caption { text-align: left; font-weight: bold; white-space: nowrap; }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #ddd; text-align: left; }
td:not(.number) { min-width: 7rem; }
th { color: #555; font-weight: normal; }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
</style>
<h1>lidartag report</h1>"""


def write_report(
    path: FilePath,
    log: RunLog,
    inputs: Sequence[str],
    tags: Sequence[TagSpec],
    *,
    scores: Sequence[Table] = (),
    verdicts: Sequence[Verdict] = (),
) -> None:
    """`scores` and `verdicts` are an evaluation's, where the truth is known."""
    parts = [
        _HEAD,
        _text(f"Searched {_listed(inputs)} for {_listed([str(spec) for spec in tags])}."),
        _text(f"{log.frames_with_tags} of {len(log.seconds)} frames have a tag."),
        *(["<h2>Against the truth</h2>", *map(as_html, scores)] if scores else []),
        *_scenes(log),
        *_tags(log, verdicts),
        *_timing(log),
        *_rejections(log),
        "</html>\n",
    ]
    atomic_write(path, "\n".join(parts).encode(errors="backslashreplace"))


def _scenes(log: RunLog) -> Iterator[str]:
    if log.scenes:
        yield "<h2>Scene</h2>"
    for shot in log.scenes.values():
        yield _text(f"{shot.source} at {shot.stamp:.3f} s, in the frame {shot.frame_id}.")
        yield _picture(run_plots.scene(shot), "The frame with the most tags")


def _tags(log: RunLog, verdicts: Sequence[Verdict]) -> Iterator[str]:
    yield "<h2>Tags</h2>"
    if not log.sightings:
        lack = "has a pose" if log.frames_with_tags else "was found"
        yield _text(f"No tag {lack}. The reasons are below.")
        return
    rows = []
    for name in sorted(log.sightings, key=tag_order):
        sightings = log.sightings[name]
        distances = [sighting.distance for sighting in sightings]
        _, score, position, rotation = np.median(sightings, axis=0)
        span = f"{min(distances):.2f} to {max(distances):.2f}"
        medians = f"{score:.2f}", f"{1000 * position:.1f}", f"{DEGREES * rotation:.2f}"
        rows.append([name, len(sightings), span, *medians])
    header = "tag", "seen", "distance (m)", "score", "σ (mm)", "σ (deg)"
    yield as_html(Table("Each tag, with its median score and expected error", header, rows))
    if log.views:
        shown = (
            f"{len(log.views)} of the {len(rows)} tags" if len(log.views) < len(rows) else "each"
        )
        yield _text(
            f"The best view of {shown}. A LiDAR's points lie over the decoded pattern, so dark "
            "points belong on dark cells. In a picture, a dot marks the top-left corner."
        )
        yield _picture(run_plots.tag_views(log), "Each tag from close by")
    yield "<h2>Errors</h2>"
    if not verdicts:
        yield _text("These come from the covariances. lidartag evaluate measures the true ones.")
    yield _picture(run_plots.errors(log, verdicts), "Position and rotation error by distance")


def _timing(log: RunLog) -> Iterator[str]:
    if log.stages:
        yield "<h2>Timing</h2>"
        yield _text(f"The median search took {1000 * np.median(log.seconds):.1f} ms.")
        yield _picture(run_plots.timing(log), "The time of each frame and of each stage")


def _rejections(log: RunLog) -> Iterator[str]:
    yield "<h2>Rejected candidates</h2>"
    reasons = sorted(log.reasons.values(), key=lambda reason: -reason.count)
    if reasons:
        title = "Each kind of reason, with its first case"
        title += f" (the first {MAX_REASONS} kinds)" * (len(reasons) == MAX_REASONS)
        header = "stage", "reason", "input", "stamp (s)", "position (m)", "cases"
        yield as_html(Table(title, header, [_reason_row(reason) for reason in reasons], words=3))
    else:
        yield _text("No likely candidate was turned down.")
    if log.counts:
        title = "What each stage counted, unlikely candidates included"
        yield as_html(Table(title, ("", "in all frames"), list(log.counts.items())))


def _reason_row(reason: Reason) -> list[object]:
    first = reason.first
    place = "" if first.position is None else ", ".join(f"{value:.2f}" for value in first.position)
    return [first.stage, first.reason, reason.source, f"{reason.stamp:.3f}", place, reason.count]


def _listed(names: Sequence[str]) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - _LISTED} more" if names[_LISTED:] else ""
    return ", ".join(names[:_LISTED]) + more


def _text(words: str) -> str:
    return f"<p>{escape(words)}</p>"


def _picture(figure: Any, description: str) -> str:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=130)
    data = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'
