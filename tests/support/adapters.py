"""Stand-ins for the hardware under pyvisa-py: a GPIB card, a USBTMC adapter, and an AR488."""

import array
import errno
import importlib
import re
import struct
import sys
from types import SimpleNamespace
from unittest.mock import MagicMock

import pyvisa
from pyvisa_py.sessions import Session

from tauwatch.simulation.link_protocols import Prologix

_END, _TIMED_OUT = 0x2000, 0x4000  # in ibsta
_EOS_ENDS_READS, _EOS_BYTE = 0xC, 0xF  # options of ibconfig


class Ar488(Prologix):
    """An AR488 on a small Arduino.

    It misses what is sent while it boots, and takes the number after ++read for an address. While
    it waits for the bus or its EEPROM, it has room for 64 more bytes.
    """

    version = b"AR488 GPIB controller, ver. 0.53.03, 08/04/2025\r\n"
    bytes_missed = 8

    def exchange(self, data):
        missed, self.bytes_missed = self.bytes_missed, max(self.bytes_missed - len(data), 0)
        data = data[missed:]
        slow_line = re.search(rb"(?m)^(\+\+savecfg|[^+\n]).*\n", data)
        return super().exchange(data[: slow_line.end() + 64] if slow_line else data)

    def _command(self, name, *arguments):
        if name == "read" and arguments and arguments[0].isdigit():
            return b""
        return self.version if name == "ver" else super()._command(name, *arguments)


def load_backend(monkeypatch, name, modules):
    """Import one of pyvisa-py's modules over these stand-ins, for the length of a test."""
    pyvisa.ResourceManager("@py")
    monkeypatch.setattr(Session, "_session_classes", dict(Session._session_classes))
    for module in [name, "protocols.usbtmc", "protocols.usbraw", "protocols.usbutil"]:
        package, _, child = f"pyvisa_py.{module}".rpartition(".")
        places = {f"{package}.{child}": sys.modules, child: vars(sys.modules[package])}
        for key, place in places.items():
            monkeypatch.setitem(place, key, None)  # so that it is restored, or removed, afterwards
            del place[key]
    for module, stand_in in modules.items():
        monkeypatch.setitem(sys.modules, module, stand_in)
    importlib.import_module(f"pyvisa_py.{name}")


def plug_into_card(monkeypatch, device):
    """Put the emulated `device` at every address of a card that behaves as linux-gpib does."""

    class GpibError(Exception):
        pass

    class Gpib:
        def __init__(self, **_):
            self._options, self._status = {}, 0

        def config(self, option, value):
            self._options[option] = value

        def read(self, count):
            data = device.read()
            ends_at = self._options.get(_EOS_ENDS_READS) and self._options.get(_EOS_BYTE)
            if not (data and (device.emulator.sends_eoi or data[-1] == ends_at)):
                self._status = _TIMED_OUT
                raise GpibError
            self._status = _END
            return data

        def ibsta(self):
            return self._status

        def __getattr__(self, name):
            served = {"write": device.write, "clear": device.clear}
            served["serial_poll"] = device.status_byte
            return served.get(name, lambda *_: 11)

        def close(self): ...

    modules = {"gpib": SimpleNamespace(GpibError=GpibError), "Gpib": SimpleNamespace(Gpib=Gpib)}
    load_backend(monkeypatch, "gpib", modules | {"gpib_ctypes": None})


class _UsbError(OSError):
    pass


class _BulkEndpoints:
    """The two bulk endpoints of a USBTMC device, by the USBTMC specification 1.0."""

    wMaxPacketSize, bEndpointAddress = 64, 0x82

    def __init__(self, device, has_term_char, waits_s):
        self._device, self._has_term_char, self._waits_s = device, has_term_char, waits_s

    def write(self, packet):
        kind, self._tag, size, attributes, term_char = struct.unpack_from("<BBxxIBB", packet)
        if kind == 1:
            self._device.write(bytes(packet[12 : 12 + size]))
        self._term_char = term_char if kind == 2 and attributes & 2 else None
        assert self._has_term_char or self._term_char is None, "the specification forbids it"
        return len(packet)

    def read(self, size, timeout_ms):
        self._waits_s(timeout_ms / 1000)
        data = self._device.read()
        is_end = bool(data) and self._device.emulator.sends_eoi
        is_matched = bool(data) and data[-1] == self._term_char
        if not (is_end or is_matched):
            raise _UsbError(errno.ETIMEDOUT, "Operation timed out")
        attributes = is_end | is_matched << 1
        header = struct.pack("<BBBxIB3x", 2, self._tag, ~self._tag & 255, len(data), attributes)
        return array.array("B", header + data + bytes(-len(data) % 4))


def plug_into_usb(monkeypatch, device, clock, has_term_char=True):
    """Put the emulated `device` on USB. A read moves `clock` on until it ends or times out."""

    def wait(seconds):
        deadline_s = clock.seconds + seconds
        while seconds > 0.2 and not device.has_output() and clock.seconds < deadline_s:
            clock.seconds += 0.125

    usb = MagicMock(USBError=_UsbError, __version__="1.3")
    usb.core.USBError = _UsbError
    load_backend(monkeypatch, "usb", {"usb": usb, "usb.util": usb.util, "usb.core": usb.core})
    usbtmc = sys.modules["pyvisa_py.protocols.usbtmc"]
    endpoints = _BulkEndpoints(device, has_term_char, wait)
    capabilities = bytes([1, 0, 0, 1, 0, has_term_char]) + bytes(18)
    hardware = MagicMock()
    hardware.ctrl_transfer = lambda _, request, *__, **___: capabilities if request == 7 else [128]
    monkeypatch.setattr(usbtmc.USBTMC, "find_devices", lambda *_: [hardware])
    monkeypatch.setattr(usbtmc.USBTMC, "_find_interface", lambda *_: MagicMock(index=0))
    monkeypatch.setattr(usbtmc.USBTMC, "_find_endpoints", lambda *_: (endpoints, endpoints))
