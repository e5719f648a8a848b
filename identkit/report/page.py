"""One self-contained HTML page for a report."""

import base64
import io
import platform
import warnings
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from typing import Any, Protocol

import jinja2

from identkit.core.errors import OptionError
from identkit.findings.finding import Finding, by_estimand
from identkit.report.sentences import sentence

_PACKAGES = ("identkit", "numpy", "scipy", "pandas", "sympy", "cvxpy")
_WIDE, _NARROW = 7.5, 4.4  # Inches. Each picture is drawn twice, so that its text stays legible on a phone.


class Drawable(Protocol):
    """What this module needs of a report. The templates read the rest."""

    @property
    def applicable(self) -> list[Finding]: ...
    def plot(self, ax: Any) -> Any: ...
    def plot_rates(self, ax: Any) -> Any: ...
    def plot_sensitivity(self, ax: Any) -> Any: ...
    def plot_densities(self, ax: Any) -> Any: ...


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("identkit.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["sentence"] = sentence
    return environment


def _image(draw: Callable[[Any], Any], width: float, height: float) -> str:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    output = io.BytesIO()
    with rc_context({"svg.hashsalt": "identkit", "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The page's own text shows any name that the font lacks.
        figure = Figure((width, height), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(output, format="svg", metadata=dict.fromkeys(["Date", "Creator"]))
    return "data:image/svg+xml;base64," + base64.b64encode(output.getvalue()).decode()


def _pictures(report: Drawable) -> dict[str, list[str]]:
    from identkit.report.plots import forest_height

    pictures = {}
    for name, draw, height in [
        ("forest", report.plot, forest_height(report.applicable)),
        ("rates", report.plot_rates, 4.8),
        ("sensitivity", report.plot_sensitivity, 4.0),
        ("densities", report.plot_densities, 3.6),
    ]:
        try:
            pictures[name] = [_image(draw, width, height) for width in (_WIDE, _NARROW)]
        except OptionError:  # No method in the report gives this picture.
            continue
    return pictures


def fragment(report: Drawable) -> str:
    """Return the table and the notes, for a notebook."""
    return _templates().get_template("notebook.html").render(report=report)


def page(report: Drawable) -> str:
    """Return the whole page."""
    groups = by_estimand(report.applicable)
    versions = ", ".join([*(f"{name} {version(name)}" for name in _PACKAGES), f"Python {platform.python_version()}"])
    template = _templates().get_template("page.html")
    return template.render(report=report, groups=groups, pictures=_pictures(report), versions=versions)
