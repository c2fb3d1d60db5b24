"""A picture of what a sensor model has learned."""

from typing import Any

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.tracking import viewpoint
from lidartag_ros.tracking.learning import Samples
from lidartag_ros.tracking.sensor_model import SensorModel

_GRID = 48
_ARROW_STEP = 6
_MAX_DOTS = 2000


def error_field(model: SensorModel, samples: Samples) -> Any:
    """A matplotlib figure of the bias and the scatter in position, over the sampled floor."""
    from matplotlib.figure import Figure

    low, high = samples.true.min(axis=0) - 0.1, samples.true.max(axis=0) + 0.1
    log_ranges, aspects = np.meshgrid(*np.linspace(low, high, _GRID).T[[0, 2]])
    bearing = float(np.median(samples.true[:, 1]))
    true = np.column_stack([log_ranges.ravel(), np.full(_GRID**2, bearing), aspects.ravel()])

    def on_grid(values: Array) -> Array:
        return values.T.reshape(-1, _GRID, _GRID)

    x, y, _ = on_grid(viewpoint.to_planar(true))
    shift = on_grid(viewpoint.to_planar(true + model.bias(true)))[:2] - (x, y)
    variances = on_grid(model.variance(true))
    scatter = np.exp(log_ranges) * np.sqrt(variances[0] + variances[2])
    dots = viewpoint.to_planar(samples.true[:: len(samples.true) // _MAX_DOTS + 1])

    figure = Figure(figsize=(11, 5), constrained_layout=True)
    figure.suptitle(
        f"Error of the measured position, tag at a bearing of {round(np.degrees(bearing))}°"
    )
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    fields = {"Bias": np.hypot(*shift), "Standard deviation": scatter}
    for axes, (title, field) in zip(panels, fields.items(), strict=True):
        figure.colorbar(axes.contourf(x, y, 1000 * field, 12, cmap="YlGnBu"), ax=axes, label="mm")
        axes.plot(dots[:, 0], dots[:, 1], ".", color="orangered", markersize=4, label="samples")
        axes.plot(0, 0, "s", color="black", label="tag")
        axes.set(title=title, xlabel="x, along the tag's normal (m)", aspect="equal")
    sparse = slice(_ARROW_STEP // 2, None, _ARROW_STEP)
    panels[0].quiver(*(part[sparse, sparse] for part in (x, y, *shift)), angles="xy", color="0.3")
    panels[0].set_ylabel("y (m)")
    panels[0].legend(loc="upper left")
    return figure
