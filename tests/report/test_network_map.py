"""The maps of networks: where nodes are put, and what the SVG shows."""

import itertools
import re
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import pdist, squareform

from driftline.report import _network_layout as layout
from driftline.report._network_map import WARM, Drawing
from driftline.report._network_svg import Shading, network_svg

SVG = "{http://www.w3.org/2000/svg}"
NO_OUTLINE = np.zeros((0, 2))


def ends_of(graph):
    return np.array(graph.edges).T


def drawn(names, points, tail, head, values, outline=NO_OUTLINE, top=1.0):
    shading = Shading(np.array(values, float), top, "load", WARM)
    arrays = (np.array(names, object), np.array(points, float), np.array(tail), np.array(head))
    return ElementTree.fromstring(network_svg(*arrays, outline, shading).encode())


def path_of(svg, colour):
    (path,) = (path for path in svg.iter(f"{SVG}path") if path.get("stroke") == colour)
    return path.get("d")


@pytest.mark.parametrize("size", [2, 63, 64, 65, 150])
def test_hops_are_those_of_networkx_and_one_more_between_parts(size):
    graph = nx.gnm_random_graph(size, size, seed=size)
    expected = nx.floyd_warshall_numpy(graph)
    expected[np.isinf(expected)] = expected[np.isfinite(expected)].max() + 1
    assert np.array_equal(layout.hops_between_all(size, *ends_of(graph)), expected)


@pytest.mark.parametrize("side", [6, 33])
def test_a_grid_without_coordinates_is_laid_out_as_a_grid(side):
    grid = nx.grid_2d_graph(side, side)
    points = layout.laid_out(side**2, *ends_of(nx.convert_node_labels_to_integers(grid)))
    assert np.corrcoef(pdist(points), pdist(list(grid.nodes)))[0, 1] > 0.97


def test_a_node_without_coordinates_goes_near_its_neighbours():
    points = np.array([[0, 0], [100, 0], [np.nan] * 2, [np.nan] * 2, [0, 100], [np.nan] * 2])
    placed = layout.completed(points, np.array([0, 2, 3]), np.array([2, 1, 2]))
    assert np.array_equal(placed[[0, 1, 4]], points[[0, 1, 4]])
    assert np.abs(placed[2:4] - (50, 0)).max() < 7
    assert (squareform(pdist(placed)) + np.eye(6)).min() > 0


def test_each_direction_is_on_its_right_hand_side_in_its_own_colour():
    svg = drawn(["south", "north"], [[0, 0], [0, 1]], [0, 1], [1, 0], [1, 0])
    northward = list(map(int, re.findall(r"\d+", path_of(svg, WARM[1].lower()))))
    southward = list(map(int, re.findall(r"\d+", path_of(svg, "#c3c9d1"))))
    assert northward[1] > northward[3] and southward[1] < southward[3]
    assert northward[0] > southward[0]


def test_names_stay_text():
    names = ["<script>a</script>", "R&D ]]>", "bell\x07\ud800"]
    svg = drawn(names, [[0, 0], [0, 1], [1, 0]], [0], [1], [np.nan])
    assert [text.text for text in svg.iter(f"{SVG}text")][:3] == [*names[:2], "bell\ufffd\ufffd"]


def test_long_names_show_that_they_are_cut_and_stay_apart():
    names = [f"Central station of the old town,\nplatform {number}" for number in (1, 2)]
    svg = drawn(names, [[0, 0], [0, 1]], [0], [1], [1])
    shown = [text.text for text in svg.iter(f"{SVG}text")][:2]
    assert shown == ["Central station…atform 1", "Central station…atform 2"]


@pytest.mark.parametrize(("name", "width"), [("n" * 20, 250), ("駅" * 12, 252)])
def test_a_name_at_the_right_edge_ends_before_the_words_of_the_scale(name, width):
    svg = drawn([name, "west"], [[9, 0], [0, 0]], [0], [1], [1])
    east, *_, label = svg.iter(f"{SVG}text")
    baseline = float(re.search(r"\d+", label.get("transform"))[0])
    assert float(east.get("x")) + width / 2 < baseline - 25


@pytest.mark.parametrize(
    ("x", "ending"),
    [
        ([0, 1, 2], "right-hand side."),
        ([0, 1, np.nan], "Nodes without coordinates (1 of 3) are placed by their links."),
        ([1, 1, 1], "too few distinct coordinates, so nodes are placed by their links."),
        ([np.nan] * 3, "no coordinates, so nodes are placed by their links."),
    ],
)
def test_the_caption_says_which_positions_are_not_the_files(x, ending):
    ends = {"tail": ("edge", ["a", "b"]), "head": ("edge", ["b", "c"])}
    network = xr.Dataset(ends, {"node": ["a", "b", "c"]})
    places = xr.Dataset({"x": ("node", x), "y": ("node", x), "outline_x": [], "outline_y": []})
    assert Drawing.of(network, places).how_drawn.endswith(ending)


def test_the_names_of_nodes_at_one_place_do_not_cover_each_other():
    svg = drawn(["north", "south", "east", "west", "far"], [[0, 0]] * 4 + [[1, 1]], [0], [4], [1])
    places = [(float(text.get("x")), float(text.get("y"))) for text in svg.findall(f".//{SVG}text")[:4]]
    assert all(abs(a[0] - b[0]) > 60 or abs(a[1] - b[1]) > 20 for a, b in itertools.combinations(places, 2))


def test_each_line_of_the_outline_starts_anew():
    outline = np.array([[0, 0], [1, 0], [1, 0], [np.nan] * 2, [1, 0], [1, 1], [np.nan] * 2])
    svg = drawn(["a", "b"], [[0, 0], [1, 1]], [0], [1], [1], outline)
    assert re.fullmatch(r"(M\d+ \d+ \d+ \d+){2}", path_of(svg, "#d9dde2"))


@pytest.mark.parametrize(
    ("top", "ticks"),
    [
        (100, "0 20 40 60 80 100"),
        (0.034, "0 0.005 0.01 0.015 0.02 0.025 0.03"),
        (2500, "0 500 1,000 1,500 2,000 2,500"),
    ],
)
def test_the_scale_has_round_numbers(top, ticks):
    svg = drawn(["a", "b"], [[0, 0], [1, 1]], [0], [1], [top], top=top)
    assert [text.text for text in svg.iter(f"{SVG}text")][2:-1] == ticks.split()


def test_parallel_links_lie_side_by_side():
    svg = drawn(["south", "north"], [[0, 0], [0, 1]], [0, 0], [1, 1], [1, 0])
    first, second = (int(re.findall(r"\d+", path_of(svg, colour))[0]) for colour in (WARM[1], "#c3c9d1"))
    assert second - first >= 8
