"""How much memory a solve takes, which device it runs on, and a quick refusal when neither will do."""

from driftline.errors import InputError
from driftline.methods._graph.lanes import LANES
from driftline.methods.network_flow import _cuda

_WORTH_A_GPU = 1_000_000
"""Flow variables below which "auto" stays on the CPU, since launches would outweigh the work."""
_ALWAYS_FITS = 1 << 26
"""Bytes below which the free memory is not looked up."""


def memory_needed(nodes: int, edges: int, columns: int, device: str = "cpu") -> int:
    """How much memory a solve takes.

    A GPU holds the flow (4 bytes an entry), its steps (2), six node tables (4 each), the exact route
    costs (8) and scratch space. The host, whichever device iterates, peaks when it holds the last
    iterate (4), the routes (12 for each of up to half the entries) and the returned flow (8).

    Args:
        nodes: The number of nodes.
        edges: The number of edges.
        columns: The number of destinations.
        device: "cpu" for the host's memory, or "cuda" for the GPU's.

    Returns:
        Bytes. The host's figure is an estimate.

    Example:
        >>> round(memory_needed(10_000, 114_054, 10_000, "cuda") / 1e9, 1)
        10.3
    """
    if device == "cuda":
        return (columns + LANES - 1) * (6 * edges + 33 * nodes) + 1024 * edges
    return columns * (18 * edges + 72 * nodes)


def choose_device(nodes: int, edges: int, columns: int, device: str) -> str:
    """Resolve "auto": a GPU if there is one, the problem is large enough to gain, and it fits.

    Args:
        nodes: The number of nodes.
        edges: The number of edges.
        columns: The number of destinations.
        device: "auto", or "cpu" or "cuda", which are returned as they are.

    Returns:
        "cpu" or "cuda".

    Raises:
        InputError: `device` is none of the three.

    Example:
        >>> choose_device(12, 30, 12, "auto")
        'cpu'
    """
    if device not in ("auto", "cpu", "cuda"):
        raise InputError(f"device is {device!r}; give auto, cpu or cuda")
    if device != "auto":
        return device
    if edges * columns < _WORTH_A_GPU:
        return "cpu"
    try:
        return "cuda" if memory_needed(nodes, edges, columns, "cuda") <= _cuda.free_memory() else "cpu"
    except InputError:
        return "cpu"


def check_memory(nodes: int, edges: int, columns: int, device: str = "cpu") -> None:
    """Refuse a solve that would not fit, before any work is done.

    Args:
        nodes: The number of nodes.
        edges: The number of edges.
        columns: The number of destinations.
        device: "cpu" checks the host's free memory, and "cuda" the GPU's as well.

    Raises:
        InputError: The GPU is absent, or it or the host is too small. The message gives the size needed.

    Example:
        >>> check_memory(12, 30, 12)
    """
    size = f"{edges:,} edges by {columns:,} destinations"
    if device == "cuda":
        needed = memory_needed(nodes, edges, columns, "cuda")
        try:
            free = _cuda.free_memory()
        except InputError as error:
            raise InputError(f"{size} need a GPU with {_amount(needed)}, but {error}") from None
        if needed > free:
            raise InputError(
                f"{size} need {_amount(needed)} on the GPU and {_amount(free)} is free; "
                "use --device cpu or merge destinations"
            )
    needed = memory_needed(nodes, edges, columns)
    if needed > _ALWAYS_FITS and needed > (free := _free_memory()):
        raise InputError(
            f"{size} need {_amount(needed)} of memory and {_amount(free)} is free; "
            "merge destinations or use a larger machine"
        )


def _free_memory() -> int:
    import psutil

    return int(psutil.virtual_memory().available)


def _amount(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 0.1):.1f} MB"
