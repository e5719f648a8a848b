"""Pictures of a report. Each draws on matplotlib axes, and returns them."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from identkit.core.errors import OptionError
from identkit.core.status import Status
from identkit.findings.finding import WALD, Finding, by_estimand

BLUE, ORANGE, GREEN, PURPLE, SKY, GREY = "#0072b2", "#d55e00", "#009e73", "#a05195", "#56b4e9", "#666666"
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY)


def _plain(text: str) -> str:
    """Keep matplotlib from reading users' text as mathematics."""
    return text.replace("$", r"\$")


def _axes(ax: Axes | None, height: float = 4.0) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(7, height), layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _legend(ax: Axes, handles: Sequence[Any] | None = None) -> None:
    below = -0.55 / (ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi)
    columns = 3 if ax.figure.bbox.width / ax.figure.dpi > 5 else 2
    ax.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.5, below), ncols=columns, frameon=False, fontsize=9
    )


def _in_view(findings: Sequence[Finding]) -> Sequence[Finding]:
    """Bounds that let everyone misreport span the outcome's range, which would flatten all the others."""
    return [finding for finding in findings if finding.parameters.get("misreported") != 1] or findings


def _view(findings: Sequence[Finding]) -> tuple[float, float]:
    """Choose a range that shows zero, the estimates, the bounds, and the sets' ends unless they are far off."""
    findings = _in_view(findings)
    points = [0.0, *(x for f in findings for x in f.shown_bounds or [f.estimate if f.status is Status.OK else None])]
    core = [x for x in points if x is not None and math.isfinite(x)]
    widths = [f.confidence_set.width for f in findings if f.confidence_set is not None and f.confidence_set.is_bounded]
    reach = max(1.5 * (max(core) - min(core)), float(np.median(widths or [0]))) or math.inf
    ends = [x for f in findings if f.confidence_set is not None for piece in f.confidence_set.pieces for x in piece]
    shown = core + [x for x in ends if min(core) - reach < x < max(core) + reach]
    margin = 0.06 * (max(shown) - min(shown)) or 1.0
    return min(shown) - margin, max(shown) + margin


def _segment(ax: Axes, row: float, ends: Sequence[float], view: tuple[float, float], **style: Any) -> None:
    ax.plot(np.clip(ends, *view), [row, row], solid_capstyle="butt", **style)
    for edge, marker, is_cut in [(view[0], "<", ends[0] < view[0]), (view[1], ">", ends[1] > view[1])]:
        if is_cut:
            ax.plot(edge, row, marker, color=style["color"], markersize=6, clip_on=False, zorder=style.get("zorder", 2))


def forest_height(findings: Sequence[Finding]) -> float:
    """Return the inches that `forest` needs."""
    return 1.5 + 0.26 * (len(findings) + len({finding.estimand for finding in findings}))


def forest(findings: Sequence[Finding], outcome: str, level: float, ax: Axes | None = None) -> Axes:
    """Draw each estimate or bound with its confidence set, by estimand and then in the order given."""
    if not findings:
        raise OptionError("No method applies to these data, so there is nothing to draw. See the report's notes.")
    labels: list[str] = []
    ax, view = _axes(ax, forest_height(findings)), _view(findings)
    headings = []
    for estimand, group in by_estimand(findings).items():
        headings.append(len(labels))
        labels.append(estimand.short)
        for finding in group:
            row = len(labels)
            labels.append(finding.method if finding.status is Status.OK else f"{finding.method} ({finding.status})")
            ax.axhline(row, color="#eeeeee", linewidth=0.8, zorder=0)
            for piece in finding.confidence_set.pieces if finding.confidence_set is not None else ():
                _segment(ax, row, piece, view, color="#222222", linewidth=1.2, zorder=3)
            if finding.confidence_set is not None and finding.confidence_set.is_empty:
                ax.text(view[0], row, " empty confidence set", va="center", color=GREY, fontsize=9, style="italic")
            if finding.shown_bounds is not None:
                _segment(ax, row, finding.shown_bounds, view, color=SKY, linewidth=8, marker="|", markersize=8)
            elif finding.estimate is not None and finding.status is Status.OK:
                ax.plot(finding.estimate, row, "o", color=BLUE, zorder=4)
    handles = [
        Line2D([], [], color=BLUE, marker="o", linestyle="", label="estimate"),
        Line2D([], [], color=SKY, linewidth=8, solid_capstyle="butt", label="bounds"),
        Line2D([], [], color="#222222", linewidth=1.2, label=f"{100 * level:g}% confidence set"),
    ]
    for finding in findings:
        if finding.estimand == WALD and finding.estimate is not None:
            handles.append(ax.axvline(finding.estimate, color=ORANGE, linestyle="--", linewidth=1, label="naive IV"))
    ax.axvline(0, color="#bbbbbb", linewidth=0.8, zorder=1)
    ax.set_yticks(range(len(labels)), list(map(_plain, labels)))
    for row, label in enumerate(ax.get_yticklabels()):
        label.set_fontweight("bold" if row in headings else "normal")
    ax.set(xlim=view, ylim=(len(labels) - 0.4, -0.6), xlabel=f"Effect on {_plain(outcome)}")
    ax.tick_params(left=False)
    ax.spines["left"].set_visible(False)
    _legend(ax, handles)
    return ax


def rates(findings: Sequence[Finding], level: float, ax: Axes | None = None) -> Axes:
    """Draw the error rates that the data allow, their confidence region, and their estimates.

    The findings come weakest first. The region is that of the weakest one that estimates the rates, or else of the
    strongest that bounds them.
    """
    regions = [finding for finding in findings if finding.rate_region]
    points = [f for f in findings if f.status is Status.OK and {"alpha0", "alpha1"} <= set(f.parameters)]
    joint = [finding for finding in findings if finding.joint_region]
    if not (regions or points or joint):
        raise OptionError("No method in this report says anything about the error rates. Run ditraglia-sharp.")
    ax = _axes(ax, 4.8)
    for finding, colour in zip(regions, ("#dcebf5", "#93c6e6"), strict=False):
        alpha0, alpha1 = np.array(finding.rate_region).T
        ax.fill_between(alpha0, alpha1.clip(0), facecolor=colour, edgecolor=BLUE, label=f"{finding.method} allows")
    if joint:
        finding = next((item for item in joint if item.rate_region is None), joint[-1])
        label = f"{100 * level:g}% region, {finding.method}"
        ax.plot(*np.array(finding.joint_region).T, ".", color=GREY, markersize=1.6, label=label, clip_on=False)
    for finding, colour, marker in zip(points, cycle(_COLOURS[1:]), cycle("oDs^v")):
        pair = finding.parameters["alpha0"], finding.parameters["alpha1"]
        ax.plot(
            *pair,
            marker,
            color=colour,
            markeredgecolor="white",
            markersize=8,
            label=_plain(finding.method),
            clip_on=False,
        )
    ax.set(xlim=(0, None), ylim=(0, None), xlabel="False reports of treatment, α0", ylabel="Unreported treatment, α1")
    _legend(ax)
    return ax


def sensitivity(findings: Sequence[Finding], outcome: str, ax: Axes | None = None) -> Axes:
    """Draw each method's bounds against the most misreporting allowed."""
    curves = [finding for finding in findings if finding.sensitivity]
    if not curves:
        raise OptionError(
            "This report has no sensitivity curve. Run a method that gives bounds, with sensitivity=True."
        )
    ax = _axes(ax)
    framed = _in_view(curves)
    ordered = [*framed, *(finding for finding in curves if all(finding is not other for other in framed))]
    for place, (finding, colour, dashes) in enumerate(zip(ordered, cycle(_COLOURS), cycle(("-", "--", "-.", ":")))):
        if place == len(framed):
            ax.set_ylim(ax.get_ylim())
        caps, low, high = np.array([(cap, *(ends or (np.nan, np.nan))) for cap, ends in finding.sensitivity or ()]).T
        ax.fill_between(caps, low, high, color=colour, alpha=0.07, linewidth=0)
        ax.plot(caps, low, dashes, color=colour, label=_plain(finding.method))
        ax.plot(caps, high, dashes, color=colour)
    ax.set(xlabel="Most misreporting allowed, α0 + α1", ylabel=f"Plug-in bounds, {_plain(outcome)}", xlim=(0, None))
    _legend(ax)
    return ax


def densities(findings: Sequence[Finding], outcome: str, ax: Axes | None = None) -> Axes:
    """Draw the instrument's effect on the share in each outcome bin, by report."""
    found = next((finding.shifts for finding in findings if finding.shifts), None)
    if found is None:
        raise OptionError("This report has no table of outcome bins. Run the method ura.")
    ax, (labels, *shifts) = _axes(ax), zip(*found, strict=True)
    places = np.arange(len(labels))
    for offset, values, colour, label in zip(
        (-0.2, 0.2), shifts, (ORANGE, BLUE), ("untreated", "treated"), strict=True
    ):
        ax.bar(places + offset, values, 0.38, color=colour, label=f"reports {label}")
    step = math.ceil(len(labels) / 8)
    ax.set_xticks(places[::step], ["\n".join(label.rsplit(" ", 1)) for label in labels[::step]], fontsize=8)
    ax.axhline(0, color="#222222", linewidth=0.8)
    ax.set(xlabel=f"Bin of {_plain(outcome)}", ylabel="Change in share, from the instrument")
    _legend(ax)
    return ax
