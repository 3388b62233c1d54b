"""`python -m benchmarks.thresholds`: a figure of the thresholds in the policy that `sdp` finds."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from derbench import Action, Observation, load_scenario, simulate
from derbench.controllers.sdp import Sdp
from derbench.reports.style import new_figure, save_figure

FIGURE = Path("docs/thresholds.png")
DAY = {
    "site": {"data": "housezero", "synthetic": True},
    "days": {"from": "2025-04-15", "to": "2025-04-15"},
}
SOC_KWH = np.linspace(0, 5, 201)
SOLAR_KW = np.linspace(0, 3.5, 201)
PEAKS_KW = {0.0: "solid", 0.3: "dashed", 0.6: "dotted"}
NIGHT_HOUR, DAY_HOUR = 2, 16


class Probe(Sdp):
    """Asks the policy, at two hours of its day, what it would do in other states."""

    def act(self, now: Observation) -> Action:
        ask = super().act
        action = ask(now)
        if now.step == 0:
            self.curves: dict[tuple[int, float], np.ndarray] = {}
        for peak_kw in PEAKS_KW if now.step in (NIGHT_HOUR, DAY_HOUR) else ():
            state = replace(now, peak_kw=peak_kw, load_kw=1.4, solar_kw=0.0, soc_kwh=3.5)
            if now.step == NIGHT_HOUR:
                states = [replace(state, soc_kwh=soc_kwh) for soc_kwh in SOC_KWH]
            else:
                states = [replace(state, solar_kw=solar_kw) for solar_kw in SOLAR_KW]
            actions = np.array([ask(other) for other in states]).T
            net_kw = actions.sum(axis=0) - [other.solar_kw for other in states]
            self.curves[now.step, peak_kw] = np.array([*actions[::-1], net_kw])
        return action


def draw() -> None:
    simulate(probe := Probe(soc_levels=101, peak_levels=201), load_scenario(DAY))
    rows = (
        (NIGHT_HOUR, SOC_KWH, "Charge (kWh)", "02:00, no sun"),
        (DAY_HOUR, SOLAR_KW, "Solar (kW)", "16:00, 3.5 kWh stored"),
    )
    with new_figure(6, panel_inches=(3.6, 2.8)) as (figure, panels):
        for row, (hour, x, x_label, title) in enumerate(rows):
            for column, label in enumerate(("Battery (kW)", "Demand (kW)", "Net load (kW)")):
                axes = panels[3 * row + column]
                for (peak_kw, dashes), shade in zip(
                    PEAKS_KW.items(), ("#00402e", "#009e73", "#45bf9d"), strict=True
                ):
                    curve = probe.curves[hour, peak_kw][column]
                    axes.plot(x, curve, color=shade, linestyle=dashes, label=f"{peak_kw:g} kW")
                axes.set(xlabel=x_label, ylabel=label, title=title if column == 0 else "")
        figure.legend(
            *panels[0].get_legend_handles_labels(),
            title="Peak so far",
            loc="outside lower center",
            ncols=3,
        )
    save_figure(figure, FIGURE)


if __name__ == "__main__":
    draw()
