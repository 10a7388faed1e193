"""Sockets, serial ports and pseudo-terminals, on each operating system."""

import math
import os
import re
import select
import socket
import sys
from contextlib import suppress
from pathlib import Path

CAN_SELECT_SERIAL_PORTS = sys.platform != "win32"
MOST_CONNECTIONS = 480 if sys.platform == "win32" else math.inf  # its select takes 512 sockets

# A peer that lost power sends no FIN. These find it out in half a minute.
_KEEPALIVE = {
    "TCP_KEEPALIVE" if sys.platform == "darwin" else "TCP_KEEPIDLE": 10,
    "TCP_KEEPINTVL": 5,
    "TCP_KEEPCNT": 4,
}


def keep_alive(peer: socket.socket) -> None:
    """Have the system probe a silent peer. If it refuses our timings, its own slow ones apply."""
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEPALIVE.items():
        with suppress(AttributeError, OSError):
            peer.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)


def send_local_datagram(address: str, data: bytes) -> None:
    """Send data to a Unix socket on this machine. Windows has no such sockets for datagrams."""
    if sys.platform != "win32":
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(data, address)


def serial_resource(name: str) -> str:
    """Return a serial port's resource as pyvisa-py takes it. On Windows it adds the COM itself."""
    return re.sub(r"(?i)^ASRLCOM", "ASRL", name) if sys.platform == "win32" else name


def open_pseudo_terminal(link: Path) -> int:
    """Make a raw pseudo-terminal with a symbolic link to it, and return our end's descriptor."""
    if sys.platform == "win32":
        raise OSError("Windows has no pseudo-terminals; use --link socket or --link prologix")
    import tty

    ours, theirs = os.openpty()
    try:
        os.set_blocking(ours, False)
        tty.setraw(theirs)
        link.symlink_to(os.ttyname(theirs))
    except OSError:
        os.close(ours)
        raise
    finally:
        os.close(theirs)
    return ours


def has_client(terminal: int) -> bool:
    """Return whether a program has the other end of our pseudo-terminal open."""
    if sys.platform == "win32":
        return False
    poll = select.poll()
    poll.register(terminal)
    return not any(events & select.POLLHUP for _, events in poll.poll(0))
