"""What `tauwatch check` says of computed channels and archives, which it cannot try."""

from collections import defaultdict
from collections.abc import Iterator

from ...config.schema import Config
from .check_outputs import Check


def check_channels_without_instrument(config: Config) -> Iterator[Check]:
    """Yield a description of each channel that has no instrument. None is a failure."""
    for name, channel in config.channels.items():
        check = Check(f"channel {name}: {channel.kind}, tau0 {channel.tau0:g} s")
        if channel.archive:
            check.facts.append("an archive: give it samples with `tauwatch import`")
        elif channel.combine:
            check.facts.append(f"computed as {channel.formula}")
            check.facts += _notes(config, name)
            check.warnings += _clock_warnings(config, name)
        if not channel.instrument:
            yield check


def _notes(config: Config, name: str) -> Iterator[str]:
    inputs = [config.channels[input_] for input_ in config.measured_inputs(name)]
    if config.waits_for_imports(name):
        yield "note: an input is an archive, so it gains samples only after an import"
    if len(inputs) > 1 and any(one.select for one in inputs):
        yield "note: a switch reads its inputs at different moments, and its results will say so"


def _clock_warnings(config: Config, name: str) -> Iterator[str]:
    """Yield a warning if the key `clocks` differs from what the inputs' clocks add up to."""
    weights, clocks = config.measured_inputs(name), config.channels[name].clocks
    pairs, shares = config.clock_pairs(), defaultdict[str, float](float)
    if not (clocks and weights.keys() <= pairs.keys()):
        return
    for input_, weight in weights.items():
        shares[pairs[input_][0]] += weight
        shares[pairs[input_][1]] -= weight
    left = {clock: round(share, 6) for clock, share in shares.items() if round(share, 6)}
    # A name that no input has, such as that of a mean, can stand for anything.
    if shares.keys() >= set(clocks) and left != {clocks[0]: 1, clocks[1]: -1}:
        found = ", ".join(f"{share:+g} {clock}" for clock, share in left.items()) or "nothing"
        yield f"clocks says {' - '.join(clocks)}, but its inputs add up to {found}: check the signs"
