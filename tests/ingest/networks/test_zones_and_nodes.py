"""How the zones of a demand meet the nodes of GMNS, Repetita, Visum and Emme networks."""

import numpy as np
import pytest

from driftline.errors import InputError
from driftline.ingest.account import recording
from driftline.ingest.networks import LinkOptions, read_network
from tests.ingest.networks.formats import edges, entries, lines


def gmns(folder, nodes, **options):
    (folder / "link.csv").write_text(
        lines("from_node_id,to_node_id,capacity,length,free_speed / 1,2,9,2,30 / 2,3,9,2,60 / 3,4,9,2,0")
    )
    (folder / "node.csv").write_text(lines(nodes))
    return read_network(folder / "link.csv", links=LinkOptions(**options))


def test_zones_are_not_the_nodes_of_the_same_number(read, tmp_path):
    network = gmns(tmp_path, "node_id,zone_id / 1, / 2, / 3,1 / 4,2")
    assert entries(read("o_zone_id,d_zone_id,volume / 1,2,8", network), network) == [("3", "4", 8)]
    assert entries(read("from_node,to_node,volume / 1,2,8", network), network) == [("1", "2", 8)]
    with pytest.raises(InputError, match="--demand-between"):
        read("from,to,volume / 1,2,8", network)
    assert entries(read("from,to,volume / 1,2,8", network, between="zones"), network) == [("3", "4", 8)]
    with pytest.raises(InputError, match="no zone '4'"):
        read("o_zone_id,d_zone_id,volume / 1,4,8", network)


def test_an_unrelated_file_of_nodes_is_passed_over_aloud(tmp_path):
    with recording() as accounts:
        assert gmns(tmp_path, "host,rack / alpha,7 / beta,8").sizes["node"] == 4
    assert accounts[0].guesses[0].reading == "This file is not used"


def test_a_zone_of_several_nodes_needs_a_centroid_and_routes_avoid_it(read, tmp_path):
    nodes = "node_id,zone_id,node_type / 1,2, / 2,1, / 3,2,{} / 4,,"
    with pytest.raises(InputError, match="zone '2' has several nodes"):
        read("o_zone_id,d_zone_id,volume / 1,2,8", gmns(tmp_path, nodes.format("")))
    network = gmns(tmp_path, nodes.format("centroid"))
    assert entries(read("o_zone_id,d_zone_id,volume / 1,2,8", network), network) == [("2", "3", 8)]
    assert network["transit"].values.tolist() == [True, True, False, True]
    assert gmns(tmp_path, nodes.format("centroid"), centroids="open")["transit"].all()


def test_times_come_from_the_units_of_the_config_file_unless_the_map_refutes_them(tmp_path):
    (tmp_path / "config.csv").write_text("long_length,speed,crs\nmile,kph,32618\n")
    nodes = "node_id,x_coord,y_coord / 1,0,0 / 2,{0},0 / 3,{0},{0} / 4,0,{0}"
    in_miles = gmns(tmp_path, nodes.format(3000))
    np.testing.assert_allclose(in_miles["free_flow_time"], [4 * 1.609344, 2 * 1.609344, np.nan])
    np.testing.assert_allclose(gmns(tmp_path, nodes.format(2))["free_flow_time"], [0.004, 0.002, np.nan])


def test_repetita_names_nodes_by_position_and_adds_demands_of_one_pair(read, saved):
    text = "NODES 2 / label x y / 1 0 0 / 0 1 1 /  / EDGES 1 / label src dest weight bw delay / e 0 1 13 99 7"
    network = read_network(saved(lines(text)))
    assert edges(network) == [("1", "0", 99)]
    assert [network[name].item() for name in ("link_id", "routing_weight", "free_flow_time")] == ["e", 13, 7]
    demand = read("DEMANDS 2 / label src dest bw / a 0 1 5 / b 0 1 6", network)
    assert entries(demand, network) == [("1", "0", 11)]
    with pytest.raises(InputError, match="cut short"):
        read("DEMANDS 2 / label src dest bw / a 0 1 5", network)


def test_a_german_visum_network_with_its_connectors(read, saved):
    text = (
        "$VISION / * Knoten / $KNOTEN:NR;XKOORD;YKOORD / 1;0,5;0 / 2;900;0 /  / "
        "$STRECKE:NR;VONKNOTNR;NACHKNOTNR;VSYSSET;LAENGE;ANZFAHRSTREIFEN;KAPIV;V0IV / "
        "5;1;2;PKW,LKW;1,5km;2;1800;45km/h / 5;2;1;;1,5km;0;0;0km/h /  / "
        "$ANBINDUNG:BEZNR;KNOTNR;RICHTUNG / 2;1;Q / 1;2;Z"
    )
    network = read_network(saved(lines(text)))
    assert edges(network) == [("1", "2", 1800), ("2", "zone 1", 1800), ("zone 2", "1", 1800)]
    assert network["free_flow_time"].values == pytest.approx([2, 0, 0])
    assert entries(read("$O;D3 / 0 24 / 1 / 2 1 70", network), network) == [("zone 2", "zone 1", 70)]


def test_an_emme_network_asks_which_field_is_the_capacity(saved):
    text = (
        "c Base network / t nodes init / a* 1 0 0 / a 10 1 0 / a 11 2 0 / t links init / "
        "a 1 10 0.1 cw 1 1.0 0 0 0 900 / a 10 11 2.5 cb 1 2.0 1 0 0 900 / a 11 10 2.5 w 1 1.0 0 0 0 0"
    )
    with pytest.raises(InputError, match="--link-columns capacity=COLUMN"):
        read_network(saved(lines(text)))
    network = read_network(saved(lines(text)), links=LinkOptions(columns=["capacity=ul3"]))
    assert edges(network) == [("1", "10", 900), ("10", "11", 1800)]
    assert network["transit"].values.tolist() == [False, True, True]
