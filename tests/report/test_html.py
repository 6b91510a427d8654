"""What the template adds around a flow's page."""

import pytest

from driftline.methods.certificate import Certificate, Check
from driftline.report import html
from driftline.report.page import Page, Section, Table

RUN = {
    "run": "1",
    "flow": "toy",
    "created": "2024-01-01T00:00",
    "status": "complete",
    "inputs": [],
    "parameters": {},
    "versions": {},
}


@pytest.mark.parametrize("warnings", [[], ["The curve is assumed."]])
def test_the_top_of_the_page_gives_the_main_assumption_once(warnings):
    certificate = Certificate("gap", "It is small.", (Check("it is", True),), ("The curve is assumed.",))
    shown = html.render(Page("Title", "Answer.", warnings=warnings), [certificate], RUN)
    assert shown.partition("</header>")[0].count("The curve is assumed.") == 1


def test_a_short_cell_stays_on_one_line_and_a_long_one_may_break():
    table = Table("Shifts", ["day", "note"], [["Mon 31 Mar", "two more people after lunch"]])
    shown = html.render(Page("Title", "Answer.", sections=[Section("Roster", [table])]), [], RUN)
    assert '<td class="unbroken">Mon 31 Mar</td><td>two more' in shown
