import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.lab import START_NS
from support.strays import DAY, ROLLOVER
from tauwatch.model.mjd import format_mjd

OFFSETS = [ROLLOVER, -DAY, -86, 86, 864, 10 * DAY, 10_000 * DAY]


def lines(offsets, count=200):
    """Each row's value is its number. `offsets` moves some tags, by so many seconds."""
    tags = (format_mjd(START_NS + round((row + offsets.get(row, 0)) * 1e9)) for row in range(count))
    return "".join(f"{tag} {row}\n" for row, tag in enumerate(tags))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.dictionaries(st.integers(1, 8), st.tuples(st.integers(1, 15), st.sampled_from(OFFSETS))))
def test_rows_that_leave_the_time_line_cost_only_themselves(read, runs):
    offsets = {20 * at + k: off for at, (count, off) in runs.items() for k in range(count)}
    record = read(lines(offsets))
    kept = [row for row in range(200) if row not in offsets]
    assert record.samples["value"].tolist() == (record.samples["slot"] - 1).tolist() == kept
    assert not record.samples["segment"].any()
    assert sum("time line" in text for text in record.warnings) == bool(runs)


@pytest.mark.parametrize("rows", [[0], [199], [0, 1, 2], [197, 198, 199]])
@pytest.mark.parametrize("off", [ROLLOVER, 10_000 * DAY])
def test_strays_at_either_end_are_left_out(read, rows, off):
    record = read(lines(dict.fromkeys(rows, off)))
    assert record.samples["value"].tolist() == [row for row in range(200) if row not in rows]
    assert f" {rows[0] + 1}" in record.warnings[0]
    assert "the tag is off the time line; left out" in record.warnings[0]


@pytest.mark.parametrize("off", [-8.64, 5, 86])
def test_a_stray_beside_a_gap_does_not_displace_the_row_whose_tag_it_has(read, off):
    rows = lines({50: off}).splitlines(keepends=True)
    absent = [48, 49] if off > 20 else []
    samples = read("".join(row for k, row in enumerate(rows) if k not in absent)).samples
    assert samples["value"].tolist() == [k for k in range(200) if k not in [*absent, 50]]


def test_rows_that_have_changed_places_are_sorted(read):
    rows = lines({}).splitlines(keepends=True)
    rows[20], rows[90] = rows[90], rows[20]
    assert read("".join(rows)).samples["value"].tolist() == list(range(200))


def test_the_true_dates_are_kept_when_a_rollover_lasts_to_the_end(read):
    samples = read(lines(dict.fromkeys(range(60, 200), ROLLOVER))).samples
    assert samples["value"].tolist() == list(range(60))


def test_an_earlier_releases_export_of_a_rollover_reads_back(read):
    rows = lines({5: ROLLOVER, 6: ROLLOVER}, 12).splitlines(keepends=True)
    rows[5] = f"# segment\n# missing: 0\n{rows[5]}"
    rows[7] = f"# missing: {-ROLLOVER}\n{rows[7]}"
    samples = read("# kind: phase\n# tau0: 1.0\n" + "".join(rows)).samples
    assert samples["slot"].tolist() == [1, 2, 3, 4, 5, 8, 9, 10, 11, 12]
    assert samples["segment"].tolist() == [0] * 5 + [1] * 5
