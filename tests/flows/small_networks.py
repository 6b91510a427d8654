"""Small networks and demands for the tests of network-flow."""

import numpy as np
import pandas as pd

LINE = [("a", "b", 6), ("b", "c", 6)]
LINE_DEMAND = [("a", "b", 1), ("b", "c", 1), ("a", "c", 1)]


def written(folder, links, pairs=None):
    """The flow's parameters for these links and demands."""
    pd.DataFrame(links, columns=["source", "target", "capacity"]).to_csv(folder / "n.csv", index=False)
    if pairs is None:
        return {"network": folder / "n.csv"}
    columns = ["origin", "destination", "demand", "time"][: len(pairs[0])]
    pd.DataFrame(pairs, columns=columns).to_csv(folder / "d.csv", index=False)
    return {"network": folder / "n.csv", "demand": folder / "d.csv"}


def ring(windows, nodes=8):
    """Links both ways round a ring with chords, and demand that changes a little from hour to hour."""
    rng = np.random.default_rng(0)
    links = [(i, (i + step) % nodes, rng.uniform(1, 9)) for i in range(nodes) for step in (1, -1, 3)]
    base = rng.uniform(1, 9, (nodes, nodes))
    pairs = [
        (a, b, base[a, b] * rng.uniform(0.97, 1.03), f"2024-01-01 {hour:02}:00")
        for hour in range(windows)
        for a, b in np.argwhere(~np.eye(nodes, dtype=bool))
    ]
    return links, pairs
