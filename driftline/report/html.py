"""A page, its certificates and its provenance as one HTML file that loads nothing from elsewhere."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from numbers import Integral, Real
from typing import Any

import jinja2
import numpy as np

from driftline.ingest.account import Account
from driftline.methods.certificate import Certificate, Evidence
from driftline.report import pictures, readings
from driftline.report.page import Page

MAX_ROWS = 500
LONGEST_UNBROKEN = 12
"""A cell of up to this many letters, such as a day, stays on one line."""
MEANINGS = {
    Evidence.PROVED: "Proved: the claim follows from the stored inputs and witness.",
    Evidence.STATISTICAL: "Statistical: the claim holds with the stated probability, if the model is right.",
    Evidence.MEASURED: "Measured: this is what happened on the data at hand. It promises nothing more.",
    Evidence.BOOKKEEPING: "Bookkeeping: the counts add up. This says nothing about a decision.",
}


def render(
    page: Page,
    certificates: Sequence[Certificate],
    attributes: Mapping[str, Any],
    drawn: pictures.Drawn | None = None,
) -> str:
    """The whole report. Its pictures are drawn now, unless they are given."""
    if drawn is None:
        drawn = pictures.draw_all(page)
    if accounts := [Account.from_json(stored) for stored in attributes.get("readings", ())]:
        page = replace(page, sections=[*page.sections, readings.section(accounts)])
    return template().render(
        page=page,
        picture=lambda block: drawn[id(block)],
        certificates=certificates,
        run=attributes,
        max_rows=MAX_ROWS,
        longest_unbroken=LONGEST_UNBROKEN,
        meanings=MEANINGS,
    )


@cache
def template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("driftline.report", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(cell=cell, kind=lambda block: type(block).__name__)
    return environment.get_template("page.html")


def cell(value: object) -> str:
    """A value as a table shows it: four significant digits, and a dash for what is missing."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        number = float(value)
        return (
            "–" if math.isnan(number) else f"{number:,.0f}" if 1e4 <= abs(number) < 1e12 else f"{number:,.4g}"
        )
    if isinstance(value, np.datetime64 | datetime.datetime):
        return str(np.array(value, "datetime64[m]")).replace("T", " ").replace("Na ", "–")
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value))
    return "–" if value is None else str(value)
