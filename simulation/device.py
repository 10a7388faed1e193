"""An emulator as a link sees it: bytes in, bytes out, and injected faults."""

import re
from collections import deque

from ..model.clock import Clock, host_clock
from .emulator import Emulator
from .options import Fault

FAULT_S = 8.0
_READING = re.compile(rb"\d\.\d{3}")  # where a hang-up or garbage does the most harm


class Device:
    """Buffers an emulator's input and output, and applies faults to them."""

    def __init__(self, emulator: Emulator, clock: Clock = host_clock) -> None:
        self.emulator = emulator
        self.hanging_up = False  # once its output has been read
        self._clock = clock
        self._unfinished = self._output = b""
        self._queued_faults: deque[Fault] = deque()
        self._fault: Fault | None = None
        self._until_s = 0.0

    def inject_fault(self, fault: Fault) -> None:
        """Queue a fault, from any thread. A fault that has a duration lasts for `FAULT_S`."""
        self._queued_faults.append(fault)

    @property
    def responds(self) -> bool:
        self._update_fault()
        return self._fault not in ("silence", "power-cycle")

    @property
    def is_sending(self) -> bool:
        return bool(self._output)

    def connect(self) -> None:
        self._output += self.emulator.connect().encode()

    def write(self, data: bytes) -> None:
        if self.responds and not self.emulator.reads_lines:
            self._add(self.emulator.answer(data.decode("latin-1")))
        elif self.responds:
            *lines, self._unfinished = (self._unfinished + data).split(b"\n")
            for line in lines:
                self._add(self.emulator.answer(line.decode("latin-1")))

    def has_output(self) -> bool:
        """Collect the emulator's new output, and return whether any can be read now."""
        responds, output = self.responds, self.emulator.poll_output()
        if responds:
            self._add(output)
        return bool(self._output) and responds and self._fault != "late-reply"

    def read(self, most: int | None = None) -> bytes:
        if not self.has_output():
            return b""
        data = self._output[:most]
        self._output = self._output[len(data) :]
        return data

    def status_byte(self) -> int:
        return self.emulator.status_byte(self.has_output())

    def clear(self) -> None:
        if self.responds:
            self._unfinished = self._output = b""
            self.emulator.clear()

    def _add(self, text: str) -> None:
        """Append to the output, and garble or cut off a reading if such a fault is waiting."""
        data = b"" if self.hanging_up else text.encode("latin-1", "replace")
        if self._fault in ("hang-up", "garbage") and (number := _READING.search(data)):
            end = number.end() - 1
            self.hanging_up = self._fault == "hang-up"
            data = data[:end] + (b"" if self.hanging_up else b"\xf8\x00" + data[end + 1 :])
            self._fault = None
        self._output += data

    def _update_fault(self) -> None:
        """End the present fault if its time is up, and begin the next one."""
        now_s = self._clock().monotonic_s
        if self._fault not in (None, "hang-up", "garbage") and now_s >= self._until_s:
            if self._fault == "power-cycle":
                self._unfinished = self._output = b""
                self.emulator.clear()
                self.emulator.power_on()
            self.emulator.reference_connected = self.emulator.obeys = True
            self._fault = None
        if self._queued_faults and self._fault is None:
            self._fault, self._until_s = self._queued_faults.popleft(), now_s + FAULT_S
            self.emulator.reference_connected = self._fault != "lost-reference"
            self.emulator.obeys = self._fault != "failed-selection"
            if self._fault == "power-cycle":
                self.emulator.power_off()
            if self._fault == "full-buffer":
                self.emulator.overflow()
