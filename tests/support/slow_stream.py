"""A slow, obvious version of the path from a text stream's bytes to tagged samples."""

import math
import re
from fractions import Fraction

from tauwatch.model.samples import OFF_SPACING, TAG_MOVED, Sample

NUMBER = r"[+-]?([0-9]{1,60}(\.[0-9]{0,60})?|\.[0-9]{1,60})([eE][+-]?[0-9]{1,3})?"
MJD = r"\+?[0-9]{1,9}(\.[0-9]{0,40})?([eE]\+?0?[0-9])?"


def slow_parse(line, columns):
    """Return a line's text, value and tag, or None if it is garbled."""
    fields = re.split(r"\s*[,;]\s*|\s+", line.strip())
    if len(fields) != len(columns):
        return None
    text, tag_ns = fields[columns.index("value")], None
    if not re.fullmatch(NUMBER, text) or abs(float(text)) >= 1e37:
        return None
    if "mjd" in columns:
        mjd = fields[columns.index("mjd")]
        if not re.fullmatch(MJD, mjd) or not 30000 <= Fraction(mjd) <= 99999:
            return None
        tag_ns = math.floor((Fraction(mjd) - 40587) * 86400 * 10**9 + Fraction(1, 2))
    return text, float(text), tag_ns


class SlowStream:
    """One channel with tau0 = 1 s, fed with lines of an MJD and a value, one line at a time.

    From the first tag that goes back or lies in the future, it leaves slots and segments as None.
    """

    def __init__(self, now_ns):
        self.samples, self.rejected, self.duplicates = [], 0, 0
        self.spacing_s, self._off = None, False
        self._future_ns = now_ns + 60 * 10**9
        self._texts, self._steps_s, self._unread = {}, [], b""
        self._break_ahead = self.has_strayed = False

    def receive(self, data):
        *lines, self._unread = re.split(rb"\r\n|\r|\n", self._unread + data)
        new = [reading for line in lines if (reading := self._new(line.decode().strip()))]
        for index, (text, value, tag_ns, flags, breaks) in enumerate(new):
            slot = segment = 0
            if self.samples:
                slot, segment = self._place(tag_ns, breaks)
            if index % 16 == 0:
                self._measure()
            flags |= OFF_SPACING if self._off else 0
            self.samples.append(Sample(tag_ns, slot, segment, value, flags, text))

    def _new(self, line):
        self._break_ahead |= line == "# segment"
        if not line or line.startswith("#"):
            return None
        parsed = slow_parse(line, ["mjd", "value"])
        if not parsed or abs(parsed[1]) >= 1e12:
            self.rejected += 1
            return None
        (text, value, tag_ns), flags = parsed, 0
        breaks, self._break_ahead = self._break_ahead, False
        if self.samples and 16 <= self.samples[-1].tag_ns - tag_ns < 1000:  # the tag has frozen
            tag_ns, flags = self.samples[-1].tag_ns + 1, TAG_MOVED
        while self._texts.get(tag_ns, text) != text:
            tag_ns, flags = tag_ns + 1, TAG_MOVED
        if tag_ns in self._texts:
            self.duplicates += 1
            return None
        self._texts[tag_ns] = text
        return text, value, tag_ns, flags, breaks

    def _place(self, tag_ns, breaks):
        last = self.samples[-1]
        if tag_ns > last.tag_ns:
            self._steps_s.append((tag_ns - last.tag_ns) / 10**9)
        steps = round((tag_ns - last.tag_ns) / 10**9)
        self.has_strayed |= steps < 1 or tag_ns > self._future_ns
        return (None, None) if self.has_strayed else (last.slot + steps, last.segment + breaks)

    def _measure(self):
        steps_s = self._steps_s[-31:]
        if len(steps_s) < 9:
            return
        median_s = sorted(steps_s)[(len(steps_s) - 1) // 2]
        if median_s < 0.01 and len(steps_s) < 31:
            return
        total_s, count = 0.0, 0
        for step_s in steps_s:
            if 0.7 * median_s < step_s < 1.3 * median_s:
                total_s, count = total_s + step_s, count + 1
        self.spacing_s = total_s / count
        if not self._off:
            self.spacing_s = min(median_s, self.spacing_s, key=lambda s: abs(s - 1))
        error = abs(self.spacing_s / max(1, round(self.spacing_s)) - 1)
        self._off = error > 0.02 + (0 if self._off else 0.5 / total_s)
