"""The page of a safe region."""

from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from driftline.methods._text import outward, percent, percent_up, rounded_down, rounded_up
from driftline.methods.scaling import Region, Scenarios, Tightness, measure_tightness
from driftline.methods.scaling.ordering import FALSE_ALARM, Ordering, examine_order
from driftline.methods.scaling.printing import Printed, limits_as_text, printed
from driftline.methods.scaling.stored import stored
from driftline.report.page import Block, Metrics, Page, Plot, Section, Table, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN = 2000
"""The scenarios from which the outline of the chance-constrained set is estimated."""
_FARTHEST = 3.0
"""That outline is cut off at so many widths of the region from its centre."""
_RANGES_IN_ANSWER = 3
_STRETCHES = 10


def metrics(tree: xr.DataTree) -> Metrics:
    scenarios, region = stored(tree)
    plan = region.plan
    fresh = measure_tightness(scenarios, region)
    return {
        "scale": region.scale,
        "epsilon": plan.epsilon,
        "delta": plan.delta,
        "method": plan.method,
        "exact": region.factor.exact,
        "scenarios": plan.total,
        "packs": plan.design.packs,
        "pack_size": plan.design.size,
        "allowed": plan.design.allowed,
        "tested": fresh.tested,
        "worst_violation_rate": fresh.rate,
        "measured_tightness": fresh.rate / plan.epsilon,
    }


def page(tree: xr.DataTree) -> Page:
    scenarios, region = stored(tree)
    plan = region.plan
    fresh = measure_tightness(scenarios, region)
    source = tree["scenarios"].attrs
    text = printed(region)
    ordering = None if tree.attrs["parameters"].get("unordered") else examine_order(scenarios, region.shape)
    headline = [("Risk at most", percent_up(plan.epsilon, 3)), ("Confidence", percent(1 - plan.delta))]
    if ordering and ordering.symptoms:
        headline = [("Risk", "not guaranteed")]
    headline.append(("Scenarios", f"{plan.total:,}"))
    if fresh.tested:
        headline.append(("Riskiest point on test", f"{fresh.rate:.1%}"))
    quality = [
        ("Constraints read", len(scenarios.owner)),
        ("Bound column", source["bound_column"]),
        ("Scenario column", source["scenario_column"] or "none: each row is a scenario"),
        ("Columns not used", source["unused_columns"] or "none"),
        ("Scenarios that repeat an earlier one (kept)", source["repeated_scenarios"]),
        *((f"Lines skipped: {reason}", count) for reason, count in source["skipped"].items()),
    ]
    return Page(
        "Safe region",
        _answer(scenarios, region, text, fresh, ordering),
        headline,
        [
            Section("The region", _region_blocks(scenarios, region, text)),
            Section("Drift and dependence", _order_blocks(region, ordering)),
            Section("How much room is left", _tightness_blocks(region, fresh)),
            Section(
                "How the scale was found",
                _scaling_blocks(region, tree["packs"].dataset["lower"].values, scenarios),
            ),
            Section("Input quality", [Table(source["file"], ("item", "value"), quality)]),
        ],
        _warnings(region, ordering, source["repeated_scenarios"]),
    )


def _answer(
    scenarios: Scenarios, region: Region, text: Printed, fresh: Tightness, ordering: Ordering | None
) -> str:
    kind = region.shape.kind
    risk = percent_up(region.plan.epsilon, 3)
    if ordering and ordering.symptoms:
        shares = _cutting_by_stretch(region, ordering)
        return (
            f"Do not rely on the {kind} below for a risk of {risk}: the scenarios show "
            f"{ordering.symptoms[0].kind}, so they are not independent draws. From one tenth of the file to "
            f"another, {shares.min():.1%} to {shares.max():.1%} of them cut into it, and the future "
            "may be worse."
        )
    decision = f"inside the {kind} below"
    names = scenarios.names
    if len(names) == 1 or (kind == "box" and len(names) <= _RANGES_IN_ANSWER):
        ranges = (
            f"{name} from {low} to {high}" for name, (low, high) in zip(names, text.ranges, strict=True)
        )
        decision = f"with {' and '.join(ranges)}"
    answer = (
        f"Any decision {decision} breaks the constraints of a new scenario with probability at most {risk}, "
        f"at {percent(1 - region.plan.delta)} confidence."
    )
    if fresh.tested:
        answer += (
            f" The riskiest point found there broke {fresh.rate:.1%} of {fresh.tested:,} test scenarios."
        )
    return answer


def _warnings(region: Region, ordering: Ordering | None, repeated: int) -> list[str]:
    found = [ordering.shortfall if ordering else "", region.plan.shortfall]
    if repeated:
        found.append(
            f"{repeated:,} scenarios repeat an earlier one. Remove them if they are copies and not new draws."
        )
    return [warning for warning in found if warning]


def _cutting_by_stretch(region: Region, ordering: Ordering) -> np.ndarray:
    """In each tenth of the file, the share of scenarios that some point of the scaled shape violates."""
    return np.array([part.mean() for part in np.array_split(ordering.factors < region.scale, _STRETCHES)])


def _order_blocks(region: Region, ordering: Ordering | None) -> list[Block]:
    if ordering is None:
        return [Text("Not tested, because --unordered says that the order of the file means nothing.")]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        shares = 100 * _cutting_by_stretch(region, ordering)
        axes.bar(np.arange(1, _STRETCHES + 1), shares)
        axes.axhline(shares.mean(), color="C1", linestyle="--", label="whole file")
        axes.set(xlabel="tenth of the file", ylabel="% of scenarios", xticks=range(1, _STRETCHES + 1))
        axes.legend()

    rows = [
        (s.kind, s.chance < FALSE_ALARM, f"{s.subject}, {s.where}", f"{s.chance:.1g}")
        for s in ordering.strongest.values()
    ]
    caption = f"Rank tests along the file. A p-value allows for their number, and counts below {FALSE_ALARM}."
    return [
        Table(caption, ("sought", "found", "strongest sign", "p-value"), rows),
        Plot("Scenarios that some point of the scaled shape violates, along the file.", draw, 2.2),
    ]


def _region_blocks(scenarios: Scenarios, region: Region, text: Printed) -> list[Block]:
    names = scenarios.names
    caption = (
        "Each variable may take any value in its range, whatever the others do"
        if region.shape.kind == "box"
        else "Extent of the region; not every combination of these values lies in it"
    )
    rows = [
        (name, low, center, high)
        for name, (low, high), center in zip(names, text.ranges, text.center, strict=True)
    ]
    blocks: list[Block] = [Table(caption, ("variable", "least", "centre", "greatest"), rows)]
    if len(names) > 1:
        caption = (
            "Sections through the centre, in the variables' own units. The dashed line is where "
            f"{percent_up(region.plan.epsilon, 3)} of the scenarios are first violated: "
            "an estimate, with no guarantee."
        )
        blocks.append(Plot(caption, partial(_draw_sections, scenarios, region)))
    if text.radius:
        blocks.append(Text(f"The region holds every point within {text.radius} of the centre."))
    if text.matrix:
        blocks.append(Table("The region is |W (x − centre)| ≤ 1, with W as follows", names, text.matrix))
    if text.inequalities:
        caption = "The region keeps each of these inequalities"
        blocks.append(Table(caption, (*names, "at most"), text.inequalities))
    sides = limits_as_text(region, names)
    return [*blocks, Text(f"It also keeps the limits {', '.join(sides)}.")] if sides else blocks


def _draw_sections(scenarios: Scenarios, region: Region, figure: "Figure") -> None:
    center = region.shape.center
    names = scenarios.names
    low, high = region.ranges()
    # In reverse, so that the test scenarios, which did not shape the region, come first.
    some = scenarios.take(np.concatenate(region.plan.parts())[::-1][:_DRAWN])
    slack = some.bounds - some.normals @ center
    angle = np.linspace(0, 2 * np.pi, 361)
    pairs = list(combinations(range(min(len(names), 3)), 2))
    for axes, (i, j) in zip(figure.subplots(1, len(pairs), squeeze=False)[0], pairs, strict=True):
        rays = np.zeros((len(angle), len(names)))
        rays[:, i] = np.cos(angle) * (high - low)[i]
        rays[:, j] = np.sin(angle) * (high - low)[j]
        # How far each ray runs from the centre before it violates each scenario.
        met = some.least(np.maximum(slack, 0)[:, None] / np.maximum(some.normals @ rays.T, 1e-100))
        estimate = np.minimum(np.quantile(met, region.plan.epsilon, axis=0), _FARTHEST)
        to_edge = region.scale / region.shape.gauge(center + rays)
        edge = region.limits.pull_in(center, center + rays * to_edge[:, None])
        outline = region.limits.pull_in(center, center + rays * estimate[:, None])
        axes.fill(edge[:, i], edge[:, j], alpha=0.35, label="the region")
        axes.plot(outline[:, i], outline[:, j], "--", color="C1", label="estimated edge of safety")
        axes.plot(center[i], center[j], "+", color="black", label="centre")
        axes.set(xlabel=names[i], ylabel=names[j])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)


def _tightness_blocks(region: Region, fresh: Tightness) -> list[Block]:
    if not fresh.tested:
        return [Text("Every scenario was needed for the guarantee. Give more to have tightness measured.")]
    least, most = fresh.interval()
    low, high = outward(100 * least, 100 * most, least=3)
    rows = [
        ("Test scenarios, used neither to fit nor to scale", fresh.tested),
        ("Violated by the riskiest point found", f"{fresh.rate:.2%} (95% interval {low}% to {high}%)"),
        ("Measured tightness: that share over epsilon", fresh.rate / region.plan.epsilon),
        ("Violated by some point of the scaled shape", f"{fresh.cutting / fresh.tested:.2%}"),
    ]
    return [
        Text(
            "Tightness is measured, not certified. Near 1 the region reaches the edge of what is safe; "
            "near 0 a larger one may be possible with more scenarios, another shape or another method."
        ),
        Table("On fresh scenarios", ("figure", "value"), rows),
    ]


def _scaling_blocks(region: Region, packs: np.ndarray, scenarios: Scenarios) -> list[Block]:
    plan = region.plan
    design = region.plan.design
    factor = region.factor
    if plan.method == "classic":
        part = scenarios.take(plan.parts()[1])
        values = part.least(region.shape.factors(part.normals, part.bounds))
        unit = "scenarios"
        how = f"{design.size:,} scenarios scaled it, and the harshest {design.allowed:,} were set aside."
    else:
        values = packs
        unit = "packs"
        how = (
            f"{design.packs:,} packs of {design.size:,} scenarios scaled it, so that no point violates more "
            f"than {design.allowed} in any pack. "
        )
        how += (
            "The factor is exact."
            if factor.exact
            else f"The scale is a safe lower bound on the exact factor, which is at most "
            f"{rounded_up(factor.upper, 6)}; a larger --budget narrows the gap."
        )

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        ordered = np.sort(values)
        shown = ordered[ordered <= 3 * region.scale]
        axes.step(shown, np.arange(1, len(shown) + 1), where="post", marker="." if len(shown) < 50 else "")
        axes.axvline(region.scale, color="C1", linestyle="--", label=f"scale {rounded_down(region.scale, 4)}")
        axes.set(xlabel="proved factor (times the fitted shape)", ylabel=f"{unit} at or below")
        axes.legend()

    fitted = f"{plan.fitted:,} scenarios fitted the shape. " if plan.fitted else ""
    return [Text(fitted + how), Plot(f"The factors of the {unit}", draw, 2.4)]
