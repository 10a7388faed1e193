"""What a scan needs of the journal: the channels' places in the round, kept across restarts."""

from contextlib import suppress

from ..drivers.scanning.scanner import Scanner
from ..model.errors import TauwatchError
from ..storage.journal import Journal

_PLACES = "places of {}"


def keep_places(scanner: Scanner, journal: Journal, instrument: str) -> None:
    """Give the scanner's channels the places that they had before, and record any new ones."""
    earlier = scanner.places
    with suppress(TauwatchError):  # the scan must not wait for a journal that fails
        earlier = journal.recall(_PLACES.format(instrument)) or {}
    scanner.place_channels(earlier)
    with suppress(TauwatchError):
        if scanner.places != earlier:
            journal.remember(_PLACES.format(instrument), scanner.places)
