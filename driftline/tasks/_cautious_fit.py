"""The model of a first round: the basis asked for, or the lowest degree that the data do not refute."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import xarray as xr

from driftline.errors import InputError
from driftline.methods import cautious
from driftline.methods.cautious import Contradiction, Model
from driftline.methods.cautious.adequacy import Adequacy
from driftline.methods.cautious.noise import NoiseRule
from driftline.methods.cautious.stored import degree_of
from driftline.storage.pieces import Piece
from driftline.tasks._cautious_setup import Setup, first_rule, in_option_units, make_round

HIGHEST_DEGREE = 6
_ROWS_FOR_A_TERM = 2
"""The rows needed for each term above degree 2. With fewer, the fit follows the noise undetected."""
_AGAINST_A_LINE = 0.02
"""The p-value below which a quadratic replaces a line that passed its tests.

It is lenient, because a misfit too slight to refute a basis can still break its bounds.
"""
_AGAINST_A_CURVE = 0.1
"""The same for a degree that was itself chosen from the data."""
_DRIFTS = (0.5, 0.7, 0.85, 0.95)
"""A curve must fit better than a line whose successive errors have any of these correlations."""
_CLEARLY = 4.0
"""By how much it must be better in Schwarz's criterion, for each degree added."""


@dataclass(frozen=True)
class Fitted:
    """A model with its noise rule and tests. It may contradict its noise bound; `checked` then raises."""

    model: Model
    rule: NoiseRule | None
    adequacy: Adequacy

    @classmethod
    def of(cls, table: xr.Dataset, setup: Setup, rule: NoiseRule | None, matrix: Piece | None) -> "Fitted":
        basis = setup.make_basis(table)
        basis.require_defined(table["point"].values)
        rule = rule and first_rule(rule, basis, table)
        model = Model(basis, (make_round(table, 1, rule, matrix),), setup.make_signs(basis))
        return cls(model, rule, Adequacy(model, estimated=rule is not None and rule.kind == "estimated"))

    def checked(self) -> "Fitted":
        with in_option_units(self.rule, self.model.rounds[0]):
            cautious.fit(self.model.basis, self.model.rounds, self.model.signs)
        return self

    def passes(self) -> bool:
        """Whether some function of the basis keeps the noise bound, and no test refutes the basis."""
        try:
            cautious.fit(self.model.basis, self.model.rounds, self.model.signs)
        except Contradiction:
            return False
        return not self.adequacy.refutes_basis

    def beats(self, linear: "Fitted", level: float) -> bool:
        """Whether this fit improves on the line significantly, and also on a line with drifting errors.

        When the rows sweep an input, a polynomial can follow errors that drift and leave no trace of them.
        """
        own = self.adequacy.fit
        other = linear.adequacy.fit
        if other.added(own.design).chance >= level:
            return False
        lead = _CLEARLY * (degree_of(self.model.basis) - 1)
        drifting = min(map(other.cost, _DRIFTS))
        return own.is_exact or other.cost() < drifting or own.cost() + lead < drifting


def fit_table(table: xr.Dataset, setup: Setup, rule: NoiseRule | None, matrix: Piece | None) -> Fitted:
    """Fit the basis asked for, or else the lowest degree that the data do not refute.

    If they refute every degree the linear basis stays, and the run is short.
    """
    first = Fitted.of(table, setup, rule, matrix)
    if setup.names_a_basis or table.attrs["stated_model"]:
        return first.checked()
    higher = _higher_degrees(table, setup, rule, matrix)
    if first.passes():
        quadratic = next(higher, None)
        if not quadratic or quadratic.adequacy.untestable or not quadratic.beats(first, _AGAINST_A_LINE):
            return first
        higher = chain([quadratic], higher)
    chosen = None
    for fitted in higher:
        if fitted.beats(first, _AGAINST_A_CURVE) and fitted.passes():
            chosen = fitted
            if fitted.adequacy.further_terms.chance >= _AGAINST_A_CURVE:
                break
            if degree_of(fitted.model.basis) == HIGHEST_DEGREE:
                chosen = None  # Each degree still gains, so the function is no polynomial.
    return chosen or first.checked()


def _higher_degrees(
    table: xr.Dataset, setup: Setup, rule: NoiseRule | None, matrix: Piece | None
) -> Iterator[Fitted]:
    for degree in range(2, HIGHEST_DEGREE + 1):
        try:
            fitted = Fitted.of(table, replace(setup, degree=degree), rule, matrix)
            terms = len(fitted.model.coefficients)
        except InputError:  # Too many terms, or more than the rows excite.
            return
        if degree > 2 and table.sizes["row"] < _ROWS_FOR_A_TERM * terms:
            return
        yield fitted
