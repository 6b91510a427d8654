import pytest

from driftline.ingest.networks import (
    DemandOptions,
    read_demand,
    read_network,
)
from tests.ingest.networks.formats import (
    LINKS,
    lines,
    link_table,
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def save(content, name="file"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save


@pytest.fixture(scope="module")
def triangle(saved):
    return read_network(saved(link_table(LINKS), "triangle.csv"))


@pytest.fixture
def read(saved, triangle):
    def read(text, network=triangle, **options):
        return read_demand([saved(lines(text), "demand")], network, pairs=DemandOptions(**options))

    return read
