"""An evaluation's figures as tables, in millimetres, degrees and milliseconds."""

import math

from lidartag_ros.evaluation.figures import Figures
from lidartag_ros.report.tables import Table

DEGREES = math.degrees(1)
_STATISTICS = {"mean": "mean", "median": "median", "rmse": "RMSE", "p95": "95%", "max": "worst"}
_SPREADS = {
    "position_error": ("position (mm)", 1000),
    "rotation_error": ("rotation (deg)", DEGREES),
    "step_position_error": ("position in one step (mm)", 1000),
    "step_rotation_error": ("rotation in one step (deg)", DEGREES),
    "seconds": ("time a frame (ms)", 1000),
}
_COUNTS = "in view", "found", "rate", "wrong ids", "false"


def trajectory_tables(figures: Figures) -> list[Table]:
    title = f"Errors of {figures['compared']} of {figures['poses']} poses"
    return [_spreads(title, figures)]


def detection_tables(figures: Figures) -> list[Table]:
    title = f"Tags, where the truth is known ({figures['compared']} of {figures['frames']} frames)"
    return [
        Table(title, _COUNTS, [_counts(figures)], words=0),
        _spreads("Errors and time", figures),
        _bins("By distance", "m", 1, figures["by_distance"]),
        _bins("By angle from face-on", "deg", DEGREES, figures["by_angle"]),
    ]


def _counts(figures: Figures) -> list[object]:
    rate = "-" if figures["rate"] is None else f"{figures['rate']:.1%}"
    return [figures["in_view"], figures["found"], rate, figures["wrong_ids"], figures["false"]]


def _cell(spread: Figures | None, statistic: str, scale: float) -> str:
    return f"{spread[statistic] * scale:.2f}" if spread else "-"


def _spreads(title: str, figures: Figures) -> Table:
    rows = [
        [name, *(_cell(figures[key], statistic, scale) for statistic in _STATISTICS)]
        for key, (name, scale) in _SPREADS.items()
        if key in figures
    ]
    return Table(title, ["", *_STATISTICS.values()], rows)


def _bins(title: str, unit: str, scale: float, bins: list[Figures]) -> Table:
    rows = [
        [
            f"{part['from'] * scale:.0f} "
            + (f"to {part['to'] * scale:.0f}" if part["to"] else "on"),
            *_counts(part),
            _cell(part["position_error"], "mean", 1000),
            _cell(part["rotation_error"], "mean", DEGREES),
        ]
        for part in bins
    ]
    return Table(title, [unit, *_COUNTS, "mean (mm)", "mean (deg)"], rows)
