"""`tauwatch replay`: testing the drivers against a transcript of real instruments."""

from pathlib import Path

from ...drivers.replay import read_recordings, replay


def print_replay(path: Path) -> bool:
    """Replay each instrument in a transcript, print its result, and return whether all agree."""
    agrees = True
    for recording in read_recordings(path):
        subject = f"instrument {recording.name}: {recording.settings.driver}"
        values = [text for _, text in recording.readings]
        rejected = values.count("rejected")
        if difference := replay(recording):
            print(f"{subject} differs: {difference}")
        elif len(values) == rejected:
            print(f"{subject} proves nothing: the transcript has no good reading")
        else:
            print(f"{subject} agrees: {len(values) - rejected} readings, {rejected} rejected")
            continue
        agrees = False
    return agrees
