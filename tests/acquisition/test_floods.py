"""Floods are parsed and placed in bulk. The results are those of taking one line at a time."""

import math
import random
from types import SimpleNamespace
from unittest.mock import patch

from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from support.channel import Channel
from support.lab import START_NS, ManualClock, make_config
from support.slow_stream import SlowStream, slow_parse
from tauwatch.acquisition.instrument import Instrument
from tauwatch.acquisition.slots.tagged import TagSlots
from tauwatch.formats.lines.plain import parse_lines
from tauwatch.model.mjd import format_mjd
from tauwatch.model.samples import TAG_MOVED
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series, commit_pending

ODD_CELLS = [
    *[
        "",
        "nan",
        "inf",
        "1_0",
        "1e0001",
        "9.91E37",
        "-0.0",
        "1e12",
        "1" * 61,
        "\u0663",
        "#1",
        "1 2",
    ],
    *["29999.999", "30000.000", "99999.000", "99999.001", "6.0e4", "+60000.5", "60000", "60000."],
]


@settings(max_examples=250)
@given(
    columns=st.sampled_from(["value", "mjd value", "value skip mjd", "skip value skip"]),
    separator=st.sampled_from([" ", "\t ", ",", " ; "]),
    decimals=st.sampled_from([0, 3, 3, 10, 12, 15, 40, 41]),
    odd=st.lists(st.tuples(st.integers(0, 2), st.sampled_from(ODD_CELLS)), max_size=2),
    seed=st.integers(0, 10**6),
)
def test_many_lines_parse_as_single_ones_do(columns, separator, decimals, odd, seed):
    columns, rng = columns.split(), random.Random(seed)
    cells = {
        "mjd": lambda: f"{rng.randint(30000, 99998)}.{''.join(rng.choices('0459', k=decimals))}",
        "value": lambda: format(rng.gauss(0, 1e-7), rng.choice(["+.14E", "", ".9f"])),
        "skip": lambda: "chA",
    }
    rows = [[cells[name]() for name in columns] for _ in range(20)]
    for column, cell in odd:
        rng.choice(rows)[column % len(columns)] = cell
    lines = [separator.join(row) for row in rows]
    expected = [slow_parse(line, columns) for line in lines if line.strip()[:1] not in ("", "#")]
    readings = parse_lines(lines, columns)
    assert repr([None if math.isnan(r.value) else r[:3] for r in readings]) == repr(expected)


SIZES = st.sampled_from([1200, 3000, 700, 30])  # bytes in one read
STRETCHES = st.tuples(
    st.sampled_from([0, 0, 0, 0, -1, -30, 0.4, 5, 10**6]),  # the leap before it, in seconds
    st.sampled_from([1, 1, 1, 1, 1.009, 1.03, 1.2, 2, 0]),  # its spacing
    st.sampled_from([0, 1e-5, 0.004, 0.1]),  # its jitter
    st.sampled_from([1, 20, 70, 150]),  # its readings
    st.sampled_from(["", "", "", "# segment\n", "junk\n", "60000.0 1e13\n"]),  # what follows
)


@settings(max_examples=30, phases=[Phase.explicit, Phase.generate])
@given(
    st.lists(STRETCHES, min_size=1, max_size=5), st.lists(SIZES, min_size=1), st.integers(0, 999)
)
@example([(0, 1, 0, 70, ""), (0, 1.2, 0, 150, ""), (0, 1, 0, 150, "")], [1200], 0)
def test_a_flood_gives_the_samples_of_the_slow_version(tmp_path_factory, stretches, sizes, seed):
    rng, text, seconds = random.Random(seed), "", -1000
    line_end = rng.choice(["\n", "\r\n", "\r"])
    for leap_s, spacing_s, jitter_s, count, after in stretches:
        seconds += leap_s
        for _ in range(count):
            seconds += spacing_s
            tag_ns = START_NS + round((seconds + rng.uniform(0, jitter_s)) * 1e9)
            text += f"{format_mjd(tag_ns)} {rng.choice(['-0.0', '1e-9', rng.random()])}{line_end}"
        text += after
    data, chunks = text.encode(), []
    while data:
        size = rng.choice(sizes)
        chunks, data = [*chunks, data[:size]], data[size:]
    samples, slow = received(tmp_path_factory.mktemp("flood"), chunks, rng)
    with patch.object(TagSlots, "_assign_steady", return_value=[]):
        assert repr(received(tmp_path_factory.mktemp("flood"), chunks, rng)[0]) == repr(samples)
    known = [  # strays can have further flags
        ours._replace(flags=ours.flags & (TAG_MOVED | theirs.flags))
        for ours, theirs in zip(samples, slow.samples, strict=True)
    ]
    tidy = sum(sample.slot is not None for sample in slow.samples)
    if slow.has_strayed:  # which can cast doubt on the tag before, too
        tidy -= 1
    assert repr(samples[:tidy]) == repr(slow.samples[:tidy])
    assert repr([(s.tag_ns, *s[3:]) for s in known]) == repr(
        [(s.tag_ns, *s[3:]) for s in slow.samples]
    )


def received(folder, chunks, rng):
    slow, port = SlowStream(START_NS), SimpleNamespace()
    with (
        Journal(folder) as journal,
        patch("tauwatch.drivers.transports.link._open", return_value=port),
    ):
        journal._writer.execute("PRAGMA synchronous = OFF")
        config = make_config(folder)
        series = Series.current(journal, "cs1", config.measurement_of("cs1"))
        instrument = Instrument(config, [series], ManualClock())
        (builder,) = instrument.builders
        for chunk in chunks:
            port.receive = lambda *_, chunk=chunk: chunk
            instrument.step()
            slow.receive(chunk)
            assert builder.slots.meter.spacing_s == slow.spacing_s
            if rng.random() < 0.2:
                commit_pending([series])
        commit_pending([series])
        assert (builder.rejected, builder.slots.duplicates) == (slow.rejected, slow.duplicates)
        return list(series), slow


def test_a_replayed_batch_asks_the_journal_once(journal):
    Channel(journal).tagged(*range(100))
    channel = Channel(journal)
    with patch.object(
        Series, "readings_in_channel", wraps=channel.series.readings_in_channel
    ) as ask:
        channel.tagged(*range(120))
    assert (ask.call_count, channel.column("slot")) == (1, list(range(120)))
