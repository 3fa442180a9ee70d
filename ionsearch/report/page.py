"""One HTML file that needs no network: text and tables from templates, and charts drawn by Plotly."""

import html
import json
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

BLUE, ORANGE, GREEN, PINK, YELLOW, SKY, GREY = COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777"),
)

Chart = dict[str, Any]


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]


class Section(NamedTuple):
    title: str
    text: str
    charts: Sequence[Chart] = ()
    table: Table | None = None
    is_wide: bool = False


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


def report(**values: Any) -> str:
    scripts = files("plotly") / "package_data/plotly.min.js", files(__package__) / "report.js"
    style = files(__package__) / "report.css"
    return render(
        "report.html",
        scripts=[Markup(script.read_text("utf-8")) for script in scripts],
        style=Markup(style.read_text("utf-8")),
        **values,
    )


def chart(traces: Sequence[dict[str, Any]], x: str | dict, y: str | dict, **layout: Any) -> Chart:
    """An axis is its title, or Plotly's options for it with a `title`."""

    def axis(given: str | dict) -> dict[str, Any]:
        options = {"title": given} if isinstance(given, str) else given
        return options | {"title": {"text": options.get("title", "")}, "automargin": True}

    return {
        "data": list(traces),
        "layout": {"xaxis": axis(x), "yaxis": axis(y), "colorway": COLOURS, **layout},
    }


def label(text: object, longest: int = 40) -> str:
    """Users' text for a chart, where Plotly would obey tags."""
    return html.escape(shortened(str(text), longest), quote=False)


def shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"


def cell(value: object, style: str = ",") -> str:
    return "" if value is None or value != value else format(value, style)


@cache
def _templates() -> Environment:
    templates = Environment(loader=PackageLoader(__package__, ""), autoescape=True, undefined=StrictUndefined)
    templates.filters["script_json"] = _script_json
    return templates


def _script_json(data: Any) -> Markup:
    """With no "<", no text can close the script that holds it."""
    return Markup(json.dumps(data, default=_listed, separators=(",", ":")).replace("<", "\\u003c"))


def _listed(values: Any) -> Any:
    """An array or a series, with null for what is missing."""
    array = np.asarray(values)
    if array.dtype.kind != "f":
        return array.tolist()
    return np.where(np.isfinite(array), array.astype(float).round(5), None).tolist()  # type: ignore[call-overload]
