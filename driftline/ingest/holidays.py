"""Holidays, from a country's code or a table of dates."""

import re
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.tables import Table, read_table

_CODE = re.compile(r"([A-Za-z]{2,3})(?:[-_]([A-Za-z0-9]{1,4}))?")
_YEARS = range(1970, 2100)
_DATE = ("date", "day", "ds", "holiday date", "observed")
_NAME = ("name", "holiday", "holiday name", "description", "event")
UNNAMED = "holiday"


def is_country_code(text: str) -> bool:
    """Whether the text has the form of "US" or "DE-BY", and is no file's name."""
    return bool(_CODE.fullmatch(text)) and not Path(text).is_file()


def country_holidays(code: str) -> xr.Dataset:
    """The public holidays of a country, or of a region such as "DE-BY", as `name(date)`."""
    import holidays

    country, _, region = code.upper().replace("_", "-").partition("-")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Some calendars warn of the years for which they have no table.
            found = holidays.country_holidays(country, region or None, years=_YEARS, language="en_US")
    except NotImplementedError:
        raise InputError(
            f"--holidays {code}: there is no such country, region or file; give an ISO 3166 code such as "
            "US, GB or DE-BY, or a table with a column of dates"
        ) from None
    return _dataset(
        np.array(list(found), dtype="datetime64[D]"), np.array(list(found.values()), dtype=object)
    )


def read_holiday_table(path: str | Path, options: ReadOptions = DETECT) -> xr.Dataset:
    """The dates in a table, with their names if it has any, as `name(date)`."""
    table = read_table(path, options, (*_DATE, *_NAME))
    date = _date_column(table)
    if date is None:
        raise InputError(f"{table.name} has no column of dates; list one holiday a row, as 2024-12-25")
    name = _name_column(table, date)
    dates = table.times(date).astype("datetime64[D]")
    account = table.account("a holiday", {date: "date", name: "name"})
    account.facts["span"] = f"{dates.min()} to {dates.max()}"
    if repeats := len(dates) - len(np.unique(dates)):
        account.left_out["date listed before"] = repeats
    return _dataset(dates, table.text(name) if name else np.full(len(dates), "", dtype=object))


def _date_column(table: Table) -> str | None:
    """The column named as the date, unless it holds no dates and another column does."""
    dated = [column for column in table.columns if table.kind(column) == "date"]
    named = table.find(*_DATE)
    return named if named in dated or not dated else dated[0]


def _name_column(table: Table, date: str) -> str | None:
    """The column of text that is named as the holiday's name, or else the first column of text."""
    worded = [column for column in table.others(date) if table.kind(column) == "text"]
    named = table.find(*_NAME)
    return named if named in worded else next(iter(worded), None)


def _dataset(dates: np.ndarray, names: np.ndarray) -> xr.Dataset:
    dates, first = np.unique(dates, return_index=True)
    labels = np.array([name or UNNAMED for name in names[first]], dtype=object)
    return xr.Dataset({"name": ("date", labels)}, {"date": dates.astype("datetime64[s]")})
