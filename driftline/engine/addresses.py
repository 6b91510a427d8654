"""Host names as sockets and URLs need them, for IPv4 and IPv6 alike."""

import socket

EVERY_ADDRESS = ("0.0.0.0", "::")
"""The hosts that make a server listen on all of the machine's addresses."""


def in_url(host: str) -> str:
    """The host as a URL has it, where an IPv6 address stands in brackets."""
    return f"[{host}]" if ":" in host else host


def listening_socket(host: str, port: int) -> socket.socket:
    """A socket that listens there. With port 0, the system chooses one that is free."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family)
