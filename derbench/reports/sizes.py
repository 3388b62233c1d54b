"""What `derbench size` concludes: the battery that pays best, and a heat map of the others."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from derbench.reports.sections import Part, Row, Section, Table
from derbench.reports.style import INK, new_figure, picture, plain
from derbench.reports.text import axis_label, compact, number, scenario_title, setting

MOST_ROWS = 40
MOST_MAPS = 6
MOST_LABELS = 8


class Appraisal(NamedTuple):
    """One battery under one controller. The fields are columns of `sizing.csv`."""

    capacity_kwh: float
    power_kw: float
    cost: float
    saving_per_year: float
    npv: float
    payback_years: float | None
    cycles_per_year: float | None


@dataclass(frozen=True)
class Choice:
    """Every battery on offer to one scenario under one controller, no battery included."""

    labels: dict[str, Any]
    controller: str
    appraisals: list[Appraisal]

    @property
    def best(self) -> Appraisal:
        """Of those that tie to the cent, the smallest."""
        return max(self.appraisals, key=lambda a: (round(a.npv, 2), -a.capacity_kwh, -a.power_kw))

    @property
    def batteries(self) -> list[Appraisal]:
        return [appraisal for appraisal in self.appraisals if appraisal.capacity_kwh]

    @property
    def capacities_kwh(self) -> list[float]:
        return sorted({battery.capacity_kwh for battery in self.batteries})

    @property
    def powers_kw(self) -> list[float]:
        return sorted({battery.power_kw for battery in self.batteries})

    def __str__(self) -> str:
        return f"{self.controller} on {scenario_title(self.labels)}"


def sizes_section(choices: list[Choice], terms: str) -> Section:
    """`terms` is a sentence on the costs, the lifetime and the discount rate."""
    keys = list(choices[0].labels)
    header = ["Controller", "Battery", "NPV", "Cost", "Saving/year", "Payback", "Cycles/year"]
    rows = [_row(choice) for choice in choices[:MOST_ROWS]]
    parts: list[Part] = [
        Table(["Site", *keys[1:], *header], rows, len(keys) + 2),
        f"{terms} NPV is the net present value. Payback is not discounted, and cycles are "
        "equivalent full ones. bound knows the whole future, so no real controller earns more.",
    ]
    if len(choices) > MOST_ROWS:
        parts.append(f"These are the first {MOST_ROWS} of {len(choices):,}. sizing.csv has all.")
    parts += [
        picture(heat_maps([choice]), f"Net present value of each battery under {choice}")
        for choice in choices[:MOST_MAPS]
    ]
    return Section("The battery that pays best", parts)


def heat_maps(choices: list[Choice]) -> Figure:
    shown = choices[:MOST_MAPS]
    with new_figure(len(shown), columns=2, panel_inches=(5.2, 3.3)) as (figure, axes):
        for ax, choice in zip(axes, shown, strict=True):
            _draw_heat_map(ax, choice)
    return figure


def _row(choice: Choice) -> Row:
    best = choice.best
    cells = [*map(setting, choice.labels.values()), choice.controller, _battery(best)]
    amounts = (number(amount, 0) for amount in (best.npv, best.cost, best.saving_per_year))
    payback = number(best.payback_years, 1) + " years" * (best.payback_years is not None)
    return Row([*cells, *amounts, payback, number(best.cycles_per_year, 0)])


def _battery(appraisal: Appraisal) -> str:
    if not appraisal.capacity_kwh:
        return "no battery"
    return f"{setting(appraisal.capacity_kwh)} kWh, {setting(appraisal.power_kw)} kW"


def _draw_heat_map(ax: Axes, choice: Choice) -> None:
    capacities, powers, best = choice.capacities_kwh, choice.powers_kw, choice.best
    npv = np.zeros((len(powers), len(capacities)))
    for battery in choice.batteries:
        npv[powers.index(battery.power_kw), capacities.index(battery.capacity_kwh)] = battery.npv
    # Gains and losses are scaled apart, or the loss on a huge battery would wash out every gain.
    shade = npv / np.where(npv > 0, max(npv.max(), 1), max(-npv.min(), 1))
    edges = (np.arange(len(values) + 1) - 0.5 for values in (capacities, powers))
    ax.pcolormesh(*edges, shade, cmap="RdBu", vmin=-1.9, vmax=1.9, edgecolors="white", lw=0.5)
    if max(npv.shape) <= MOST_LABELS:
        for (row, column), value in np.ndenumerate(npv):
            ax.text(column, row, _signed(value), ha="center", va="center", size=8.5)
    if best.capacity_kwh:
        corner = capacities.index(best.capacity_kwh) - 0.5, powers.index(best.power_kw) - 0.5
        ax.add_patch(Rectangle(corner, 1, 1, fill=False, color=INK, linewidth=2, clip_on=False))
    for axis, values in ((ax.xaxis, capacities), (ax.yaxis, powers)):
        places = range(0, len(values), -(-len(values) // MOST_LABELS))
        axis.set_ticks(places, [compact(values[place]) for place in places])
    ax.set(xlabel=axis_label("battery.capacity_kwh"), ylabel="Battery power (kW)")
    ax.set_title(f"{plain(str(choice))}\nBest: {_battery(best)}, NPV {number(best.npv, 0)}")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    ax.grid(visible=False)


def _signed(amount: float) -> str:
    """With a sign, so that gains and losses differ in greyscale too."""
    rounded = round(amount if abs(amount) < 1e4 else float(f"{amount:.3g}"))
    return "+" * (rounded > 0) + compact(rounded)
