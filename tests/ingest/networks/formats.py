"""A small known network and demand, and writers of every format."""

import io
import json
import tarfile
import zipfile

import networkx as nx

LINKS = [(1, 2, 10.5), (2, 3, 20.0), (3, 1, 30.0)]
PAIRS = [(1, 2, 4.0), (1, 3, 2.5), (3, 2, 1.0)]


def tntp_net(links, first_through=1):
    nodes = max(max(link[:2]) for link in links)
    return (
        f"<NUMBER OF ZONES> 2\t\n<NUMBER OF NODES> {nodes}\n<FIRST THRU NODE> {first_through}\n"
        f"<NUMBER OF LINKS> {len(links)}\n<END OF METADATA>\n\n~\tinit_node\tterm_node\tcapacity\t;\n"
    ) + "".join(f"\t{a}\t{b}\t{c!r}\t6\t0.15\t;\n" for a, b, c in links)


def tntp_trips(pairs):
    total = sum(value for *_, value in pairs)
    body = "".join(f"Origin \t{a}\n  {b} :  {value!r};\n" for a, b, value in pairs)
    return f"<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> {total!r}\n<END OF METADATA>\n\n{body}"


def ends(rows):
    return sorted({end for row in rows for end in row[:2]})


def sndlib_xml(links=(), pairs=(), time=""):
    nodes = "".join(f'<node id="{n}"/>' for n in ends([*links, *pairs]))
    edges = "".join(
        f'<link id="L{i}"><source>{a}</source><target>{b}</target>'
        f"<preInstalledModule><capacity>{c!r}</capacity></preInstalledModule></link>"
        for i, (a, b, c) in enumerate(links)
    )
    demands = "".join(
        f'<demand id="D{i}"><source>{a}</source><target>{b}</target>'
        f"<demandValue> {v!r} </demandValue></demand>"
        for i, (a, b, v) in enumerate(pairs)
    )
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<network xmlns="http://sndlib.zib.de/network">'
        f"<meta><time>{time}</time><unit>MBITPERSEC</unit></meta><networkStructure><nodes>{nodes}</nodes>"
        f"<links>{edges}</links></networkStructure><demands>{demands}</demands></network>"
    )


def sndlib_native(links=(), pairs=()):
    return (
        "?SNDlib native format; type: network; version: 1.0\n# a comment (\nNODES (\n"
        + "".join(f"  {n} ( {n}.0 2.0 )\n" for n in ends([*links, *pairs]))
        + ")\nLINKS (\n"
        + "".join(f"  L{i} ( {a} {b} ) {c!r} 0 0 0 ( 40 3 )\n" for i, (a, b, c) in enumerate(links))
        + ")\nDEMANDS (\n"
        + "".join(f"  D{i} ( {a} {b} ) 1 {v!r} UNLIMITED\n" for i, (a, b, v) in enumerate(pairs))
        + ")\nADMISSIBLE_PATHS (\n  D0 (\n P ( L0 )\n )\n)\n"
    )


def by_networkx(generate, kind):
    def write(links):
        graph = kind()
        graph.add_weighted_edges_from(links, weight="capacity")
        return "\n".join(generate(graph))

    return write


def table(header):
    return lambda rows: header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


link_table, pair_table = table("source,target,capacity"), table("origin,destination,demand")
timed_table = table("origin,destination,demand,time")
DIRECTED = {
    "tntp": tntp_net,
    "csv": link_table,
    "graphml": by_networkx(nx.generate_graphml, nx.MultiDiGraph),
    "gml": by_networkx(nx.generate_gml, nx.MultiDiGraph),
}
UNDIRECTED = {
    "xml": sndlib_xml,
    "native": sndlib_native,
    "undirected graphml": by_networkx(nx.generate_graphml, nx.MultiGraph),
    "undirected gml": by_networkx(nx.generate_gml, nx.MultiGraph),
}
NETWORKS = DIRECTED | UNDIRECTED
DEMANDS = {
    "tntp": tntp_trips,
    "csv": pair_table,
    "xml": lambda pairs: sndlib_xml(pairs=pairs),
    "native": lambda pairs: sndlib_native(pairs=pairs),
}


def square(zone, x, y):
    ring = [[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1], [x, y]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "properties": {"LocationID": zone, "code": f"z{x}"}, "geometry": geometry}


def geojson(*features):
    return json.dumps({"type": "FeatureCollection", "features": features})


def edges(network):
    return sorted(zip(*(network[name].values.tolist() for name in ("tail", "head", "capacity")), strict=True))


def entries(demand, network):
    names = network["node"].values
    origins, destinations = (names[demand[f"{end}_index"].values] for end in ("origin", "destination"))
    return sorted(zip(origins, destinations, demand["demand"].values.tolist(), strict=True))


def as_text(rows):
    return sorted((str(a), str(b), value) for a, b, value in rows)


def packed(members, kind="tar"):
    buffer = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, text in members.items():
                archive.writestr(name, text)
    else:
        with tarfile.open(fileobj=buffer, mode="w" if kind == "tar" else f"w:{kind}") as archive:
            for name, text in members.items():
                info = tarfile.TarInfo(name)
                info.size = len(text)
                archive.addfile(info, io.BytesIO(text.encode()))
    return buffer.getvalue()


WHOLE = {f"network {name}": write(LINKS) for name, write in NETWORKS.items() if name != "csv"}
WHOLE |= {f"demand {name}": write(PAIRS) for name, write in DEMANDS.items() if name != "csv"}
WHOLE["network zones"] = geojson(square(1, 0, 0), square(2, 1, 0))


def lines(text):
    """A file written on one line, with " / " for each line end."""
    return text.replace(" / ", "\n") + "\n"
