"""The page of a reproduction: each paper's figures beside ours."""

import math
from collections import Counter
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from driftline.methods import comparison
from driftline.methods._text import counted, outward, rounded_up
from driftline.methods.comparison import Comparison, Expected, Kind, Verdict
from driftline.report.page import Block, Metrics, Page, Plot, Section, Table, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = {Verdict.MATCHED: "#009E73", Verdict.DIFFERS: "#D55E00", Verdict.NOT_CHECKABLE: "#b4bac4"}
COLUMNS = ("Figure", "Published", "Ours", "Expected", "Verdict", "Why")


def metrics(tree: xr.DataTree) -> Metrics:
    stored = tree["figures"].to_dataset()
    rows = comparison.from_dataset(stored)
    figures = Counter(row.verdict for row in rows if row.kind is not Kind.RANK)
    ranks = Counter(row.verdict for row in rows if row.kind is Kind.RANK)
    return {
        **{verdict.name.lower(): figures[verdict] for verdict in Verdict},
        "ranks_matched": ranks[Verdict.MATCHED],
        "ranks_differ": ranks[Verdict.DIFFERS],
        "unexpected": len(comparison.unexpected(stored)),
    }


def page(tree: xr.DataTree) -> Page:
    stored = tree["figures"].to_dataset()
    table = stored.to_dataframe().assign(row=comparison.from_dataset(stored))
    figures = table[[row.kind is not Kind.RANK for row in table["row"]]]
    papers = table["paper"].nunique()
    overview: list[Block] = [
        Plot("Figures by verdict, without rankings", partial(_draw, figures), height=1.2 + 0.28 * papers)
    ]
    if failed := comparison.unexpected(stored):
        overview.insert(0, Table("Not as expected", COLUMNS, [_cells(row) for row in failed]))
    sections = [Section("Overview", overview)]
    for paper, rows in table.groupby("paper", sort=False):
        blocks: list[Block] = [Text(rows["citation"].iloc[0])]
        for title, part in rows.groupby("experiment", sort=False):
            blocks.append(Table(str(title), COLUMNS, [_cells(row) for row in part["row"]]))
        sections.append(Section(str(paper), blocks))

    counts = metrics(tree)
    headline = [(f"Figures: {verdict}", str(counts[verdict.name.lower()])) for verdict in Verdict]
    answer = (
        f"Of {len(figures)} figures from {counted(papers, 'paper')}, {counts['matched']} match, "
        f"{counts['differs']} differ and {counts['not_checkable']} cannot be checked against the paper."
    )
    if ranks := len(table) - len(figures):
        answer += f" Of {ranks} rankings, {counts['ranks_matched']} are as published."
        headline.append(("Rankings as published", f"{counts['ranks_matched']} of {ranks}"))
    if failed:
        answer = f"{len(failed)} of {len(table)} comparisons did not come out as expected. {answer}"
    elif "expected_low" in stored:
        answer = f"Everything came out as expected. {answer}"
    warnings = []
    if not tree.attrs["parameters"]["full"]:
        warnings.append("Long experiments ran at a reduced size; --full runs the papers' own sizes.")
    return Page(
        title="The papers' experiments, run again",
        answer=answer,
        headline=[*headline, ("Not as expected", str(len(failed)))],
        sections=sections,
        warnings=warnings,
    )


def _cells(row: Comparison) -> list[object]:
    verdict = f"rank {row.verdict}" if row.kind is Kind.RANK else str(row.verdict)
    ours = rounded_up(row.ours, 4) if row.kind is Kind.BOUND and row.ours is not None else row.ours
    return [row.quantity, row.published, ours, _range(row.expected), verdict, row.reason]


def _range(expected: Expected | None) -> str | None:
    if expected is None:
        return None
    ends = [float(f"{end:.12g}") for end in expected]  # Without the last digits, which are rounding.
    low, high = outward(ends[0], ends[1], least=3)
    if math.isinf(expected.high):
        return f"{low} or more"
    return low if low == high else f"{low} to {high}"


def _draw(figures: pd.DataFrame, figure: "Figure") -> None:
    axes = figure.subplots()
    counts = pd.crosstab(figures["paper"], figures["verdict"]).reindex(
        index=figures["paper"].unique(), columns=[verdict.value for verdict in Verdict], fill_value=0
    )
    starts = counts.cumsum(axis=1) - counts
    for verdict, colour in COLOURS.items():
        axes.barh(
            counts.index, counts[verdict.value], left=starts[verdict.value], color=colour, label=verdict.value
        )
    axes.invert_yaxis()
    axes.set_xlabel("figures")
    figure.legend(loc="outside upper center", ncols=3)
