import pytest

from tauwatch.formats.reading import ReadOptions, read_files


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def read(content, kind="phase", assume=None, name="record.txt", **options):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_files([folder / name], ReadOptions(kind, **options), assume)

    return read


@pytest.fixture
def file(tmp_path):
    """Return a function that saves a text under a name, and returns its path."""

    def file(text, name="record.txt"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return file
