"""Messages to systemd, for a unit of Type=notify."""

import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    """Send a message to systemd. Outside systemd, do nothing."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
