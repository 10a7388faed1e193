"""The ending of reads at a terminator, for instruments that send no EOI.

pyvisa-py 0.8.1 passes the terminator to a VXI-11 server, but to neither a GPIB card nor a USB
device. There a reply without EOI would time out, and be lost.
"""

import struct
from functools import partial
from typing import Any

_EOS_ENDS_READS, _EOS_BYTE = 0x0C, 0x0F  # the options of ibconfig

# From the USBTMC specification, revision 1.0.
_CLASS_REQUEST_IN, _GET_CAPABILITIES, _CAPABILITIES_BYTES = 0xA1, 7, 24
_DEVICE_CAPABILITIES, _HAS_TERM_CHAR = 5, 1  # a byte of that reply, and a bit in it
_REQUEST_MESSAGE = 2
_END_OF_MESSAGE, _TERM_CHAR = 1, 2  # in a header's attributes
_HEADER = struct.Struct("<BBBxIBB2x")  # kind, tag, inverse tag, size, attributes, terminator
_TRANSFER_BYTES = 1024  # a whole number of packets at any speed


def end_card_reads_at(terminator: int, card: Any) -> None:
    """Make a GPIB card end each read at this byte. `card` is the interface of its session."""
    card.config(_EOS_BYTE, terminator)
    card.config(_EOS_ENDS_READS, 1)


def end_usb_reads_at(terminator: int, device: Any) -> None:
    """Make a USBTMC device end each read at this byte, if it says that it can."""
    request = _CLASS_REQUEST_IN, _GET_CAPABILITIES, 0, device.usb_intf.index, _CAPABILITIES_BYTES
    capabilities = device.usb_dev.ctrl_transfer(*request, timeout=device.timeout)
    if capabilities[_DEVICE_CAPABILITIES] & _HAS_TERM_CHAR:
        device.read = partial(_read_usb, device, terminator)


def _read_usb(device: Any, terminator: int, most: int) -> bytes:
    """Return one message, up to its end or the terminator. This replaces pyvisa-py's method."""
    message, attributes = b"", 0
    size = _TRANSFER_BYTES - 2 * _HEADER.size  # so that a short packet ends the transfer
    while not attributes & (_END_OF_MESSAGE | _TERM_CHAR) and len(message) < most:
        tag = device._btag = device._btag % 255 + 1
        request = _HEADER.pack(_REQUEST_MESSAGE, tag, 255 - tag, size, _TERM_CHAR, terminator)
        device.usb_send_ep.write(request)
        try:
            reply = bytes(device.usb_recv_ep.read(_TRANSFER_BYTES, device.timeout))
        except OSError:
            device._abort_bulk_in(tag)
            raise
        *_, count, attributes, _ = _HEADER.unpack_from(reply)
        data = reply[_HEADER.size :][:count]
        if not (data or attributes) or len(data) < count:
            raise ConnectionError("it sent a damaged USB transfer")
        message += data
    return message
