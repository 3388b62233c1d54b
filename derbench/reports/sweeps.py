"""The figure of a sweep: each controller's score against the swept value, a panel for each site."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from derbench.reports.findings import Estimate, Findings, Score, grouped
from derbench.reports.style import add_legend, look_of, new_figure, plain, save_figure
from derbench.reports.text import axis_label, compact, number, scenario_title, setting

MOST_PANELS = 6
MOST_POINTS = 200
MOST_CATEGORIES = 24
MOST_TICKS = 8
AXIS_CHARACTERS = 52
"""About how many characters fit along a panel."""
TITLE_CHARACTERS = 44
LOG_RATIO = 50
"""Values that span this factor get a logarithmic axis, if they crowd its low end."""
POOLED_PERCENTILES = (50, 10, 90)


@dataclass(frozen=True)
class Panel:
    """`column` of the summary against the swept `key`. With no key, there is one score."""

    title: str
    column: str
    key: str | None
    scores: list[Score]

    @property
    def controllers(self) -> list[str]:
        return list(dict.fromkeys(name for score in self.scores for name in score.estimates))


def write_sweep_figure(findings: Findings, path: Path) -> None:
    save_figure(sweep_figure(panels_of(findings)), path)


def sweep_figure(panels: list[Panel]) -> Figure:
    with new_figure(max(1, len(panels)), columns=2 if len(panels) == 4 else 3) as (figure, axes):
        if not panels:
            axes[0].set(title="No task finished", xticks=[], yticks=[])
        for ax, panel in zip(axes, panels, strict=False):
            draw_panel(ax, panel)
        add_legend(figure, (name for panel in panels if panel.key for name in panel.controllers))
    return figure


def panels_of(findings: Findings, column: str | None = None) -> list[Panel]:
    """A panel for each site and each value of any further swept key.

    Where that makes too many, a site's scenarios are pooled, and failing that all the sites'.
    """
    column = column or findings.shown_measure
    scores = [score for score in findings.scores(column) if score.estimates]
    sites = [(site, _varying(site, findings.swept)) for site in grouped(scores, "site")]
    if len(sites) > MOST_PANELS:
        key = next((keys[0] for _, keys in sites if keys), None)
        return [_panel(f"{len(sites):,} sites", column, key, scores)]
    is_roomy = sum(len(grouped(site, *keys[1:])) for site, keys in sites) <= MOST_PANELS
    panels = []
    for site, keys in sites:
        fixed = keys[1:] if is_roomy else []
        for group in grouped(site, *fixed):
            title = scenario_title({key: group[0].labels[key] for key in ("site", *fixed)})
            panels.append(_panel(title, column, keys[0] if keys else None, group))
    return panels


def draw_panel(ax: Axes, panel: Panel) -> None:
    """Draw on a panel of `new_figure`. The legend is left to `add_legend`."""
    lines = [panel.title] if len(panel.title) <= TITLE_CHARACTERS else panel.title.split(", ", 1)
    ax.set_title("\n".join(plain(line, TITLE_CHARACTERS) for line in lines))
    if panel.key:
        _draw_lines(ax, panel, panel.key)
    else:
        _draw_bars(ax, panel)
    (ax.yaxis if panel.key else ax.xaxis).set_major_formatter(lambda value, _: compact(value))


def _varying(scores: list[Score], keys: tuple[str, ...]) -> list[str]:
    """The keys that vary, the best for the x axis first: most values, and a seed only if alone."""
    counts = {key: len(grouped(scores, key)) for key in keys}
    varying = (key for key in keys if counts[key] > 1)
    return sorted(varying, key=lambda key: (key.endswith("seed"), -counts[key]))


def _panel(title: str, column: str, key: str | None, scores: list[Score]) -> Panel:
    points = grouped(scores, key) if key else [scores]
    if len(points) == len(scores):
        return Panel(title, column, key, scores)
    title += ", median and middle 80% of scenarios"
    return Panel(title, column, key, [_pooled(point) for point in points])


def _pooled(scores: list[Score]) -> Score:
    values: dict[str, list[float]] = {}
    for score in scores:
        for name, estimate in score.estimates.items():
            values.setdefault(name, []).append(estimate.value)
    pooled = {name: Estimate(*np.percentile(v, POOLED_PERCENTILES)) for name, v in values.items()}
    return Score(scores[0].labels, pooled)


def _draw_bars(ax: Axes, panel: Panel) -> None:
    estimates = panel.scores[0].estimates
    for row, (name, (value, low, high)) in enumerate(estimates.items()):
        ax.barh(row, value, height=0.6, color=look_of(name).color)
        if low is not None and high is not None:
            ax.plot([low, high], [row, row], color="black", linewidth=1, marker="|")
        ax.text(1.02, row, number(value), va="center", transform=ax.get_yaxis_transform())
    ax.set_yticks(range(len(estimates)), [plain(name, 20) for name in estimates])
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(axis_label(panel.column))
    ax.grid(axis="x")
    ax.grid(visible=False, axis="y")


def _draw_lines(ax: Axes, panel: Panel, key: str) -> None:
    is_numeric = all(type(score.labels[key]) in (int, float) for score in panel.scores)
    scores = sorted(panel.scores, key=lambda s: s.labels[key]) if is_numeric else panel.scores
    scores = _thinned(scores, MOST_POINTS if is_numeric else MOST_CATEGORIES)
    values = [score.labels[key] for score in scores]
    x = np.array(values) if is_numeric else np.arange(len(values))
    names = panel.controllers
    for index, name in enumerate(names):
        missing = Estimate(np.nan)
        y, low, high = np.array([s.estimates.get(name, missing) for s in scores], dtype=float).T
        look = look_of(name)
        if is_numeric:
            ax.plot(x, y, **look.keywords, markevery=max(1, len(x) // 12))
            if np.isfinite(low).any():
                ax.fill_between(x, low, high, color=look.color, alpha=0.15, linewidth=0)
        else:
            # Nothing lies between two names, so no line joins them.
            dodged = x + 0.5 * ((index + 0.5) / len(names) - 0.5)
            ax.plot(dodged, y, **look._replace(linestyle="none").keywords)
            ax.vlines(dodged, low, high, color=look.color, linewidth=1)
    (_number_axis if is_numeric else _category_axis)(ax, values)
    some = f", {len(scores)} of {len(panel.scores):,} values" * (len(scores) < len(panel.scores))
    ax.set(xlabel=axis_label(key) + some, ylabel=axis_label(panel.column))


def _thinned(scores: list[Score], most: int) -> list[Score]:
    return [scores[i] for i in np.unique(np.linspace(0, len(scores) - 1, most).round().astype(int))]


def _number_axis(ax: Axes, values: list[Any]) -> None:
    """Ticks sit at the swept values, as far as they fit."""
    positive = [value for value in values if value > 0]
    is_crowded = values[0] >= 0 and np.median(values) < values[-1] / 5
    if is_crowded and positive[-1] >= LOG_RATIO * positive[0]:
        if values[0] > 0:
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=positive[0], linscale=0.5)
        ax.minorticks_off()
    elif len(values) > MOST_TICKS:
        return
    places = ax.xaxis.get_transform().transform(np.array(values, dtype=float))
    labels = [compact(value) for value in values]
    room = (places[-1] - places[0]) * (max(map(len, labels)) + 1) / AXIS_CHARACTERS
    ticks = [0]
    for index, place in enumerate(places):
        if place - places[ticks[-1]] >= room > 0:
            ticks.append(index)
    ax.set_xticks([values[i] for i in ticks], [labels[i] for i in ticks])


def _category_axis(ax: Axes, values: list[Any]) -> None:
    labels = [plain(setting(value), 24) for value in values]
    is_tight = len(labels) * (max(map(len, labels)) + 2) > AXIS_CHARACTERS
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(labels)), labels, **(slant if is_tight else {}))
    ax.set_xlim(-0.5, len(labels) - 0.5)
