"""One page for a city: the fleet plan first, then the short-term caps, then the network."""

from dataclasses import replace

import xarray as xr

from driftline.report import fleet_caps, fleet_plan, ingest_trips, network_flow
from driftline.report.page import Metrics, Page, Section, Text


def metrics(tree: xr.DataTree) -> Metrics:
    figures = ingest_trips.metrics(tree)
    if "network" in tree.children:
        figures |= network_flow.metrics(tree)
    figures |= fleet_caps.metrics(tree)
    if "fleet_plan" in tree.children:
        figures |= fleet_plan.metrics(tree)
    return figures


def page(tree: xr.DataTree) -> Page:
    plan = _plan(tree)
    caps = fleet_caps.page(tree)
    decision, *about_caps = caps.sections
    tracker = Text(
        "The caps track demand one interval ahead, and say nothing of the vehicles that a day needs. "
        f"{caps.answer}"
    )
    file_warnings = ingest_trips.quality_warnings(tree)
    # The warnings about the caps stand with them, so that the top of the page is about the plan.
    warnings = [Text(warning, warning=True) for warning in caps.warnings if warning not in file_warnings]
    decision = replace(decision, blocks=[tracker, *decision.blocks, *warnings])
    sections = [*plan.sections, decision, *about_caps]
    if "network" in tree.children:
        sections += _network_sections(tree)
    return Page("City plan", plan.answer, plan.headline, sections, [*plan.warnings, *file_warnings])


def _plan(tree: xr.DataTree) -> Page:
    if "fleet_plan" in tree.children:
        return fleet_plan.plan_page(tree)
    reason = "Run it again to get one."
    if "fleet_unplanned" in tree.children:
        reason = str(tree["fleet_unplanned"]["reason"].item())
    return Page("", f"This run has no fleet plan, only the short-term caps below. {reason}")


def _network_sections(tree: xr.DataTree) -> list[Section]:
    assumed = tree["network_map"]["assumed"].to_numpy()
    if assumed.any():
        text = (
            f"The capacity of {assumed.sum():,} of the {len(assumed):,} links is assumed, not measured, so "
            "the solve says nothing about this city's bottlenecks and none is ranked. It is stored in the "
            "group 'network'. For findings, give a --network with real capacities."
        )
        return [Section("Network", [Text(text)])]
    network = network_flow.page(tree)
    first, *rest = (replace(part, title=f"Network: {part.title.lower()}") for part in network.sections)
    opening = [
        Text(f"{network.answer} Traffic is solved apart from the plan and the caps: none limits another."),
        *(Text(warning, warning=True) for warning in network.warnings),
    ]
    return [replace(first, blocks=[*opening, *first.blocks]), *rest]
