"""Pictures of an answer: the network in one state, and a restoration over time.

Each takes a result or its JSON, so that a stored answer can be drawn without solving again.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from pwlac_fast.errors import OptionError
from pwlac_fast.grid import Grid
from pwlac_fast.report.figures import new_figure
from pwlac_fast.report.layout import positions
from pwlac_fast.report.terminal import printable

_LABELLED = 60  # buses, or open branches
_HALO: list[Any] = [withStroke(linewidth=3, foreground="white")]
_PORT_TABLES = ("branches", "windings", "series_compensators")


def plot_network(result: Any, grid: Grid | None = None) -> Figure:
    """Open branches, loading and voltages. A result's JSON needs its `grid`. Of a restoration, the last step."""
    with _understood(result) as answer:
        grid = grid or result.grid
        answer = answer["steps"][-1] if answer.get("steps") else answer
        if not answer.get("buses"):
            raise OptionError(f"there is no one state to draw: the result is {answer['status']}")
        buses, rows = answer["buses"], [row for table in _PORT_TABLES for row in answer[table]]
        if len(grid.buses) == len(buses) + 1 and answer.get("open_end"):
            buses = [*buses, {"id": grid.buses.id[-1], "energised": True, "vm_pu": answer["open_end_vm_pu"]}]
        ports = grid.network.ports
        if [bus["id"] for bus in buses] != grid.buses.id.tolist() or [row["id"] for row in rows] != ports.id.tolist():
            raise OptionError("the result belongs to another grid")
        live, vm = (
            np.array([bus[key] for bus in buses], dtype=kind) for key, kind in (("energised", bool), ("vm_pu", float))
        )
        closed = np.array([row["closed"] for row in rows], dtype=bool)
        flows = [[abs(complex(row[f"p_{end}_mw"], row[f"q_{end}_mvar"])) for end in ("from", "to")] for row in rows]
        title = f"{printable(answer['status'])}, {answer['served_mw']:,.1f} MW served"

    figure, place = new_figure(9, 6.5, title, grid.name), positions(grid.network)
    axes: Any = figure.subplots()
    segments = np.stack([place[ports.from_node], place[ports.to_node]], axis=1)
    scale = float(np.clip(12 / np.sqrt(len(place)), 0.25, 2))
    loading = 100 * np.reshape(flows, (-1, 2)).max(axis=1) / grid.base_mva / ports.rating
    order = np.flatnonzero(closed)[np.argsort(loading[closed])]
    widths = scale * (1 + loading[order] / 50)
    lines = LineCollection(
        list(segments[order]), array=loading[order], cmap="copper_r", norm=Normalize(0, 100), lw=widths
    )
    figure.colorbar(axes.add_collection(lines), label="loading, % of rating", shrink=0.7)
    if not closed.all():
        axes.add_collection(
            LineCollection(list(segments[~closed]), color="k", linestyle=":", lw=1.5, label="open", zorder=3)
        )
    at = place[: len(live)]
    dots = axes.scatter(*at[live].T, 40 * scale**2, vm[live], cmap="viridis", zorder=2, linewidths=0)
    figure.colorbar(dots, label="voltage, pu", shrink=0.7)
    if not live.all():
        axes.scatter(
            *at[~live].T, 40 * scale**2, "lightgray", edgecolors="gray", linewidths=0.5, label="dark", zorder=2
        )
    for bus, point in zip(grid.buses.id, at, strict=True) if len(at) <= _LABELLED else ():
        axes.annotate(str(bus), point, (7, 7), textcoords="offset points", fontsize="small", path_effects=_HALO)
    for port in np.flatnonzero(~closed) if (~closed).sum() <= _LABELLED // 2 else ():
        box = {"facecolor": "white", "edgecolor": "k", "boxstyle": "round,pad=0.15", "linewidth": 0.5}
        axes.text(
            *segments[port].mean(axis=0), str(ports.id[port]), fontsize="x-small", ha="center", bbox=box, zorder=4
        )
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left")
    axes.autoscale()
    axes.set_axis_off()
    return figure


def plot_restoration(result: Any, grid: Grid | None = None) -> Figure:
    """Load and running capacity over time, with the buses that are live and the highest voltage."""
    with _understood(result) as answer:
        if not (steps := answer.get("steps")):
            raise OptionError("there are no steps to draw: this takes the result of a restoration")
        series = {key: [float(step[key]) for step in steps] for key in ("served_mw", "running_mw", "highest_vm_pu")}
        live = [100 * np.mean([bus["energised"] for bus in step["buses"]]) for step in steps]
        minutes, demand = np.arange(len(steps) + 1) * float(answer["minutes_per_step"]), float(answer["demand_mw"])
        title = f"restoration, {answer['energy_served_mwh']:,.0f} MWh served"
    figure = new_figure(8, 6, title, getattr(grid or getattr(result, "grid", None), "name", ""))
    power, buses, voltage = figure.subplots(3, sharex=True, height_ratios=[3, 1, 1])
    power.stairs(series["served_mw"], minutes, fill=True, alpha=0.6, label="load served")
    power.stairs(series["running_mw"], minutes, baseline=None, linewidth=2, label="capacity on line")
    power.axhline(demand, color="k", linestyle=":", label="all the load, at 1 pu")
    power.set_ylabel("MW")
    power.legend(loc="upper left")
    buses.stairs(live, minutes, baseline=None)
    buses.set(ylabel="buses live, %", ylim=(0, 105))
    voltage.stairs(series["highest_vm_pu"], minutes, baseline=None)
    voltage.set(xlabel="minutes", ylabel="highest, pu")
    return figure


@contextmanager
def _understood(result: Any) -> Iterator[dict[str, Any]]:
    try:
        yield result.to_dict() if hasattr(result, "to_dict") else result
    except OptionError:
        raise
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        raise OptionError(f"this is not a study's result with its grid ({type(error).__name__}: {error})") from None
