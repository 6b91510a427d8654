"""Main options, and the schema from which Prefect's UI makes a deployment's form."""

import pytest
from prefect.utilities.schema_tools import validate as complaints
from pydantic import Field

from driftline.engine import forms
from driftline.engine.catalog import BUILT_IN, RECURRING, load_flow
from driftline.engine.parameters import File, Parameters, TableParameters, recorded, validate
from driftline.errors import InputError
from driftline.flows import deployed

MOST_MAIN_OPTIONS = 9


def schema_of(name):
    return getattr(deployed, name.replace("-", "_")).parameters.model_dump_for_openapi()


def test_main_options_follow_from_the_model_unless_it_names_them():
    class Stock(TableParameters):
        seed: int = 0
        share: float = 0.9
        day_column: str | None = None
        lead_days: int = Field()
        demand: File | None = None

    class Named(Stock):
        main_options = ("sheet", "demand")

    class Inheriting(Named):
        price: float = 1

    class Misspelt(Stock):
        main_options = ("shares",)

    assert forms.main_options(Stock) == ["lead_days", "demand", "share"]
    assert forms.main_options(Named) == ["lead_days", "sheet", "demand"]
    assert forms.main_options(Inheriting) == ["lead_days", "demand", "price", "share"]
    with pytest.raises(InputError, match="'shares'"):
        forms.main_options(Misspelt)


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_form_has_a_few_main_options_and_takes_all_that_a_stored_deployment_holds(name, tmp_path):
    flow = load_flow(name)
    schema = schema_of(name)
    shown, further = (
        schema["definitions"][title]["properties"] for title in (flow.parameters.__name__, "FurtherOptions")
    )
    assert sorted(shown, key=lambda option: shown[option]["position"]) == forms.main_options(flow.parameters)
    assert 0 < len(shown) <= MOST_MAIN_OPTIONS
    assert sorted([*shown, *further]) == sorted(flow.parameters.model_fields)

    # The first release's form sent every option, with null for those that were left empty.
    every_option = recorded(validate(flow.parameters, flow.write_example(tmp_path)))
    assert complaints({"parameters": every_option, "sweep": None, "paired": False}, schema) == []
    assert complaints({"parameters": {**every_option, "no_such_option": 1}}, schema)


@pytest.mark.parametrize("name", [*BUILT_IN, *RECURRING])
def test_no_field_starts_as_none(name):
    schema = schema_of(name)
    forms = [schema, *schema.get("definitions", {}).values()]
    fields = [field for form in forms for field in form.get("properties", {}).values()]
    assert fields
    assert [field for field in fields if "anyOf" in field and field.get("default", "") is None] == []


def test_a_missing_option_is_named_with_its_description():
    class Options(Parameters):
        table: str = Field(description="CSV file of the stock.")
        part: str = Field(description="Name of the part.")

    with pytest.raises(InputError, match=r"\(CSV file of the stock\).*\(name of the part\)"):
        validate(Options, {})


def test_further_options_are_checked_and_win_over_stored_ones():
    schema = schema_of("network-flow")
    main = {"network": "grid.csv"}
    assert complaints({"parameters": {**main, "max_iterations": "many"}}, schema)
    assert complaints({"parameters": main, "more_options": {"max_iterations": "many"}}, schema)
    assert complaints({"parameters": main, "more_options": {"max_iterations": 5}}, schema) == []
    assert complaints({"parameters": main, "sweep": ["gap"]}, schema)
    assert complaints({"parameters": main, "sweep": {"gap": [0.1, 0.01]}}, schema) == []
    merged = forms.merged({**main, "max_iterations": 9, "sheet": "a"}, {"max_iterations": 5, "sheet": None})
    assert merged == {**main, "max_iterations": 5, "sheet": "a"}
