import gzip
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftline.errors import InputError
from driftline.ingest.calls import CallColumns, read_calls
from driftline.methods.call_center import CallLog

NUMBER = "5550123456"
CLEAN = f"""call_id,caller,time,outcome,wait,service_time
1,{NUMBER},2024-03-14 09:00:00,answered,5,125
2,{NUMBER},2024-03-14 13:10:00,abandoned,70,
3,{NUMBER},2024-03-14 23:59:50,answered,20,60
"""
BANK = """vru+line call_id customer_id priority type date vru_entry vru_exit vru_time q_start q_exit q_time \
outcome ser_start ser_exit ser_time server
AA0101 1 77001 2 PS 980305 9:00:00 9:00:06 6 9:00:06 9:00:36 30 AGENT 9:00:36 9:02:36 120 X1
AA0101 2 0 0 NW 980305 9:10:00 9:10:09 9 0:00:00 0:00:00 0 HANG 0:00:00 0:00:00 0 NO_SERVER
AA0101 3 77002 1 PS 980305 9:21:00 9:20:30 -30 9:20:30 9:21:10 40 HANG 9:21:10 9:21:12 2 NO_SERVER
AA0101 4 77003 1 PS 980305 9:30:00 9:30:05 5 9:30:05 9:30:15 10 PHANTOM 9:30:15 9:30:16 1 NO_SERVER
AA0101 5 0 0 NW 980305 23:59:55 0:00:04 9 0:00:00 0:00:00 0 AGENT 0:00:04 0:01:04 60 NO_SERVER
AA0102 1 0 0 NW 980307 8:00:00 8:00:05 5 0:00:00 0:00:00 0 AGENT 8:00:05 8:00:35 30 X2
""".replace(" ", "\t")


@pytest.fixture
def read(tmp_path):
    def read(text, duplicates="refuse", **columns):
        path = tmp_path / "calls.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_calls(path, columns=CallColumns(**columns), duplicates=duplicates)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Date;Time;Answered (Y/N);Speed of answer in seconds;Talk Time\n14.03.2024;9:00;Y;5;0:02:05\n"
        "14.03.2024;13:10;N;70;\n14.03.2024;23:59:50;Y;20;0:01:00\n",
        "date,call_started,call_answered,call_ended\n3/14/2024,9:00:00 AM,9:00:05 AM,9:02:10 AM\n"
        "3/14/2024,1:10:00 PM,,1:11:10 PM\n3/14/2024,11:59:50 PM,12:00:10 AM,12:01:10 AM\n",
        "start,answered,end\n2024-03-14T23:59:50,2024-03-15T00:00:10,2024-03-15T00:01:10\n"
        "2024-03-14T09:00:00,2024-03-14T09:00:05,2024-03-14T09:02:10\n2024-03-14T13:10:00,,2024-03-14T13:11:10\n",
        "date,arrival,abandoned,wait_ms,talk time (min)\n2024-03-14,2024-03-14 09:00,0,5000,2:05\n"
        "2024-03-14,2024-03-14 13:10,1,70000,\n2024-03-14,2024-03-14 23:59:50,0,20000,1\n",
        CLEAN.replace("outcome", "note"),
        gzip.compress(("Calls of March\n\n" + CLEAN.upper().replace("\n", "\r\n")).encode("utf-16")),
    ],
)
def test_other_layouts_give_the_same_calls(read, text):
    calls = read(text)
    assert calls.equals(read(CLEAN))
    assert calls["wait"].values.tolist() == [5, 70, 20]
    assert np.array_equal(calls["service"], [125, np.nan, 60], equal_nan=True)


def test_a_workbook_gives_the_same_calls(read, tmp_path):
    book = openpyxl.Workbook()
    for line in CLEAN.splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "calls.xlsx")
    assert read_calls(tmp_path / "calls.xlsx").equals(read(CLEAN))


def test_columns_and_outcomes_can_be_mapped(read):
    text = CLEAN.replace("time,outcome,wait,service_time", "wann,wie,warten,dauer").replace("answered", "ja")
    names = {"time": "wann", "outcome": "wie", "wait": "warten", "service": "dauer"}
    assert read(text, answered_values=("Ja",), **names).equals(read(CLEAN))


def test_the_bank_layout(read):
    calls = read(BANK)
    assert calls["offered"].values.tolist() == [True, False, True, False, True, True]
    assert calls["priority"].values.tolist() == [2, 1, 1, 1, 1, 1]
    assert calls["agent"].values.tolist() == ["X1", "", "", "", "", "X2"]
    assert str(calls["time"].values[2]) == "1998-03-05T09:20:30"
    daily = CallLog.from_dataset(calls).arrivals(86_400)["offered"]
    assert np.array_equal(daily, [3, np.nan, 1], equal_nan=True)


def test_a_repeat_in_an_archive_is_placed_in_its_own_files(tmp_path):
    header, first, second, third = CLEAN.splitlines(keepends=True)
    with zipfile.ZipFile(tmp_path / "calls.zip", "w") as archive:
        archive.writestr("a.csv", header + first + second)
        archive.writestr("b.csv", header + third + first)
    with pytest.raises(InputError, match=r"b\.csv, line 3 repeats \S*a\.csv, line 2"):
        read_calls(tmp_path / "calls.zip")


def test_repeated_rows(read):
    twice = CLEAN + CLEAN.splitlines()[2] + "\n"
    with pytest.raises(InputError, match=r"line 5 repeats calls.csv, line 3.*--repeated-calls"):
        read(twice)
    assert read(twice, "drop").equals(read(CLEAN))
    assert read(twice, "keep").attrs["quality"]["repeated rows, kept"] == 1
    assert read(twice.replace("call_id", "line")).sizes["call"] == 4


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("", {}, "empty"),
        (CLEAN[:-14], {}, "line 4"),
        (CLEAN.replace(",5,", ",-5,"), {}, "line 2: the wait time is negative"),
        (CLEAN.replace(",125", ",inf"), {}, "line 2, column 'service_time'"),
        (CLEAN.replace("2024-03-14 09", "1970-01-01 09"), {}, "line 2 to calls.csv, line 4.*stray date"),
        (CLEAN.replace("2024-03-14", "03/04/2024"), {}, "--date-order"),
        ("date,wait,talk\n2024-03-14,1,2\n2024-03-15,1,2\n", {}, "no time of day"),
        ("time,x\n2024-03-14 09:00,1\n", {}, "--service-column"),
        (CLEAN.replace(",time,", ",when,"), {}, "its columns are.*--time-column"),
        (CLEAN, {"agent": "caller"}, "identifies callers"),
        (CLEAN.replace(",70,", f",{NUMBER},"), {}, "line 3: the wait time is longer than a day"),
        (CLEAN.replace(",70,", f",tel {NUMBER},"), {}, "line 3, column 'wait': the value is not"),
        (CLEAN.replace(",70,", f",it's {NUMBER},"), {}, "line 3, column 'wait': the value is not"),
        (CLEAN.replace("abandoned", NUMBER), {}, "line 3.*--abandoned-values"),
        (CLEAN.replace("caller", "priority"), {}, "line 2.*--priority-column"),
        (CLEAN.split("\n", 1)[1], {}, "no header"),
        (f"x,tel {NUMBER},y\n1,2,3\n4,5,6\n", {}, "does not look like a header"),
        (f'{{"ani":"{NUMBER}"}}', {}, "not a table"),
        (f"time,who\n2024-03-14 09:00,{NUMBER}Иван Петров\n".encode("cp1251"), {}, "--encoding"),
    ],
)
def test_bad_logs_get_a_message_that_names_no_caller(read, text, columns, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(text, **columns)
    assert "calls.csv" in str(refusal.value) and NUMBER[-6:] not in str(refusal.value)


@given(
    st.lists(
        st.tuples(st.integers(1, 86_399), st.integers(1, 3000), st.integers(0, 9000)), min_size=1, max_size=6
    )
)
def test_clock_times_give_back_the_durations(tmp_path_factory, rows):
    def clock(seconds):
        return f"{seconds // 3600 % 24}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"

    rows.sort()
    lines = [f"2024-03-14,{clock(at)},{clock(at + wait)},{clock(talk)}" for at, wait, talk in rows]
    path = tmp_path_factory.mktemp("log") / "calls.csv"
    path.write_text("\n".join(["date,time,answer time,talk time", *lines, ""]))
    calls = read_calls(path)
    assert list(zip(calls["wait"].values, calls["service"].values, strict=True)) == [row[1:] for row in rows]
