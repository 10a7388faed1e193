"""The links that an emulator can be reached by, and the faults that it can show."""

from typing import Literal

Fault = Literal[
    "silence", "late-reply", "hang-up", "garbage", "power-cycle", "lost-reference", "full-buffer",
    "failed-selection",
]  # fmt: skip
Connection = Literal["socket", "serial", "prologix", "prologix-usb", "vxi11"]

BUSES: tuple[Connection, ...] = ("prologix", "prologix-usb", "vxi11")
COMMON_FAULTS: tuple[Fault, ...] = ("silence", "late-reply", "hang-up", "garbage", "power-cycle")
