"""How the pages of networks write nodes, links and amounts of traffic."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from driftline.ingest.networks import isolated

_GIGABITS = {"bit/s": 1e-9, "kbit/s": 1e-6}


def amount(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"


@dataclass(frozen=True)
class Names:
    links: xr.Dataset
    unit: str
    known_as: dict[str, str]
    """The names of nodes whose labels are mere numbers."""

    @classmethod
    def of(cls, tree: xr.DataTree, links: xr.Dataset) -> "Names":
        unit = tree["network_map"].attrs["unit"] or tree["network_unreachable"].attrs["unit"] or "units"
        places = tree["network_map"].to_dataset()
        names = zip(places["node"].values, places["alias"].values, strict=True)
        known_as = {
            label: f"{alias} ({label})"
            for label, alias in names
            if alias and label.isdigit() and alias != label
        }
        return cls(links, unit, known_as)

    def rate(self, value: float, beside: float = 0.0) -> str:
        """The amount with its unit, which is that of the larger amount `beside` it if there is one."""
        if self.unit in _GIGABITS and max(value, beside) >= 1e6:
            return f"{amount(value * _GIGABITS[self.unit])} Gbit/s"
        return f"{amount(value)} {self.unit}"

    def node(self, label: str) -> str:
        return isolated(self.known_as.get(label, label))

    def edge(self, index: int) -> str:
        name = " → ".join(self.node(self.links[end].values[index]) for end in ("tail", "head"))
        link_id = self.links["link_id"].values[index] if "link_id" in self.links else ""
        if link_id:
            return f"{name} (link {isolated(link_id)})"
        tail = self.links["tail"].values
        head = self.links["head"].values
        parallel = np.flatnonzero((tail == tail[index]) & (head == head[index])).tolist()
        return f"{name} ({parallel.index(index) + 1} of {len(parallel)})" if len(parallel) > 1 else name
