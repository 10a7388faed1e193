"""Messages to systemd, for a unit of Type=notify."""

import os
from contextlib import suppress

from ...model.system.links import send_local_datagram


def notify(message: str) -> None:
    """Send a message to systemd. Outside systemd, do nothing."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        if address.startswith("@"):  # a name in the abstract namespace
            address = "\0" + address[1:]
        with suppress(OSError):
            send_local_datagram(address, message.encode())
