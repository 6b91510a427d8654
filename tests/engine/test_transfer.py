import dataclasses
import shutil

import pytest

from driftline.engine import on_worker
from driftline.engine.transfer import NotInTheStore, Parcel
from driftline.errors import InputError
from driftline.ingest.sources import Source
from driftline.storage.store import Store

INPUTS = {
    "trips.csv": ["trips.csv"],
    "zones.shp": ["zones.shp", "zones.dbf", "zones.prj"],
    "trips": ["trips/month=1/part-0.parquet", "trips/month=2/part-0.parquet"],
}


def parcel_of(folder, name):
    for file in INPUTS[name]:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(f"content of {file}")
    return Parcel.of(Source.of(folder / name))


@pytest.mark.parametrize("name", INPUTS)
def test_an_input_arrives_whole_under_its_name(tmp_path, name):
    store = Store(str(tmp_path / "store"))
    parcel = parcel_of(tmp_path / "laptop", name)
    assert parcel.receive(store, tmp_path / "copies") == parcel.source
    parcel.send(store)
    shutil.rmtree(tmp_path / "laptop")
    copy = parcel.receive(store, tmp_path / "copies")
    assert (copy.name, copy.origin) == (name, parcel.source.origin)
    assert [(copy.path.parent / file).read_text() for file in INPUTS[name]] == [
        f"content of {file}" for file in INPUTS[name]
    ]


def test_another_file_under_the_same_path_is_not_taken_for_the_input(tmp_path):
    store = Store(str(tmp_path / "store"))
    parcel = parcel_of(tmp_path, "trips.csv")
    (tmp_path / "trips.csv").write_text("other")
    with pytest.raises(NotInTheStore):
        parcel.receive(store, tmp_path / "copies")
    with pytest.raises(InputError, match="changed while the run"):
        parcel.send(store)


def test_a_damaged_copy_in_the_store_is_dropped_so_that_it_is_sent_again(tmp_path):
    store = Store(str(tmp_path / "store"))
    parcel = parcel_of(tmp_path / "laptop", "trips.csv")
    stored = f"inputs/{parcel.source.digest}/trips.csv"
    store.backend.put(stored, b"damaged")
    shutil.rmtree(tmp_path / "laptop")
    with pytest.raises(NotInTheStore):
        parcel.receive(store, tmp_path / "copies")
    assert not store.files.has(stored)


def test_files_are_found_at_any_depth_of_a_tasks_arguments(tmp_path):
    source = parcel_of(tmp_path, "trips.csv").source
    holder = dataclasses.make_dataclass("Holder", ["files"])({"a": [source, source]})
    assert on_worker.pack(lambda: holder)[1] == [source]
