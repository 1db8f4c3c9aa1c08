import pytest

from eqlpy.files import text


@pytest.fixture(params=["small", "large"])
def both_paths(request, monkeypatch):
    """Let the first lines decide how to read the rest, as in a large file."""
    if request.param == "large":
        monkeypatch.setattr(text, "_SAMPLE_ROWS", 8)
        monkeypatch.setattr(text, "LARGE", 0)
