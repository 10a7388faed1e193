"""What a message may repeat of the config file.

Messages reach the log, the status, alerts and the journal. Any table, list or URL in the file may
hold a password, so none is ever repeated.
"""

import re
from collections.abc import Iterator, Sequence

KeyPath = Sequence[str | int]

_PLAIN_TEXT = re.compile(r"[^@?=&\x00-\x1f]{0,60}")
_WITH_PASSWORD = re.compile(r"://.*@")
_URL = re.compile(r"\s*[A-Za-z][\w+.-]*://")
# No message quotes these values. A `resource` that has a password is refused by its own check.
_KEYS_OF_URLS = ("url", "heartbeat", "resource", "command")


def describe_value(value: object) -> str:
    """Return a value as a message may show it: itself if that is safe, and otherwise its type."""
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list):
        return "a list"
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return f"{value!s:.60}"
    return repr(value) if _is_plain(value) else "the text that is given"


def dotted_key(path: KeyPath) -> str:
    """Return the name of a key, such as `hooks[0].url`."""
    text = ""
    for part in path:
        if isinstance(part, int):
            text += f"[{part}]"
        elif _is_url(part):
            text += ".(a URL)"
        else:
            text += f".{part}" if part.isprintable() else f".{part!r}"
    return text.removeprefix(".")


def misplaced_urls(value: object, path: KeyPath = ()) -> Iterator[str]:
    """Yield a problem for each URL at a key that takes none, since other messages may quote it."""
    if isinstance(value, dict):
        for key, inner in value.items():
            if _is_url(key):
                yield f"{dotted_key([*path, key])}: a URL cannot be a key or a name"
            else:
                yield from misplaced_urls(inner, [*path, key])
    elif isinstance(value, list):
        for index, inner in enumerate(value):
            yield from misplaced_urls(inner, [*path, index])
    elif isinstance(value, str) and _is_url(value) and not _may_hold(path, value):
        yield f"{dotted_key(path)}: should not be a URL"


def _may_hold(path: KeyPath, url: str) -> bool:
    *outer, key = [part for part in path if isinstance(part, str)]
    if outer[:1] == ["hooks"] and outer[-1] == "labels":
        return True
    if outer[:1] == ["instruments"] and "options" in outer[2:]:  # of a plug-in
        return True
    if outer[:1] == ["instruments"] and outer[-1] == "tags":
        return not _WITH_PASSWORD.search(url)
    return key in _KEYS_OF_URLS


def _is_url(text: str) -> bool:
    return bool(_URL.match(text) or _WITH_PASSWORD.search(text))


def _is_plain(text: str) -> bool:
    return bool(_PLAIN_TEXT.fullmatch(text)) and "//" not in text
