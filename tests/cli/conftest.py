import pytest


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Makes a file in a fresh current folder, and returns its relative name."""
    monkeypatch.chdir(tmp_path)

    def write_file(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return name

    return write_file
