"""The messages for a link that cannot open, as when a library or a permission is missing."""

import re

from ...model.errors import reason

_USB_EXTRA = "in your clone of tauwatch, run pip install '.[usb]'"
_USB_RULES = "on Linux, install 99-tauwatch.rules and put this user in the group dialout"
_OR_VISA = "or set visa to your maker's library"

# By the start of the resource's name, and the words of the library that failed.
_MESSAGES = {
    ("USB", "Please install PyUSB"): f"USB needs PyUSB: {_USB_EXTRA}, {_OR_VISA}",
    ("USB", "install a suitable backend"): f"USB needs libusb: {_USB_EXTRA}, {_OR_VISA}",
    ("USB", "no langid|Access denied|Permission denied"): (
        f"this user may not open the USB device: {_USB_RULES}; on Windows, give the device the "
        f"WinUSB driver, {_OR_VISA}"
    ),
    ("USB", "No device found"): (
        "no USB device has these IDs and this serial number: check its cable and the resource"
    ),
    ("GPIB", "Please install linux-gpib"): (
        "a GPIB card needs a binding: in your clone of tauwatch, run pip install '.[gpib]', "
        f"{_OR_VISA}; behind a Prologix adapter, give adapter"
    ),
    ("GPIB", "could not locate the gpib library"): (
        f"a GPIB card needs its driver's library: install linux-gpib or NI-488.2, {_OR_VISA}"
    ),
    ("GPIB", r"dev\(\) (error|failed)"): (
        "the GPIB card cannot be opened: load its driver, run gpib_config, and give this user "
        "access to /dev/gpib0, usually through the group gpib"
    ),
    ("", "VISA library|VISA implementation|Error while accessing|Wrapper not found"): (
        "the VISA library cannot be loaded: install your maker's VISA, or leave visa out"
    ),
    ("ASRL", "Permission denied"): (
        "Permission denied: give this user access to the port, usually through the group dialout"
    ),
    ("ASRL", "Access is denied"): "another program has the port open: close it there",
    ("ASRL", "FileNotFoundError"): (
        "there is no such port: check its cable, and its number in the Device Manager"
    ),
    # VISA's code for a timeout. On Windows, pyvisa-py takes a refusal for one too.
    ("TCPIP", "could not connect: -1073807339"): (
        "it takes no connection: check the address and port, its power, and that nothing else is "
        "connected to it"
    ),
}


def explain(resource: str, error: Exception) -> str | None:
    """Return what to install or change so that `resource` opens, or None if that is not known."""
    for (kind, symptom), message in _MESSAGES.items():
        if resource.upper().startswith(kind) and re.search(symptom, reason(error)):
            return message
    return None
