import hashlib
from types import SimpleNamespace

import pytest

from ecgderive_plugins import registry
from ecgderive_plugins.readers import fingerprint, read, split
from ecgderive_schemas import NothingToDerive, UnusableEcg
from tests.support.ecg_files import WRITERS, recording


@pytest.fixture
def install(monkeypatch):
    """Adds a site's reader for whatever begins with an exclamation mark."""

    def add(**functions):
        site = SimpleNamespace(accepts=lambda data: data.startswith(b"!"), **functions)
        readers = [*registry.readers(), ("site", site)]
        monkeypatch.setattr(registry, "readers", lambda: iter(readers))

    return add


def crash(data):
    raise KeyError("TEST^ONE")


@pytest.mark.parametrize(
    ("data", "error", "cause"),
    [
        (b"", UnusableEcg, "empty"),
        (b"Dear colleague", UnusableEcg, "not an ECG in a known format"),
        (b"<html><!-- <RestingECG> --></html>", UnusableEcg, "not an ECG in a known format"),
        (b"%PDF-1.7", NothingToDerive, "PDF"),
    ],
)
def test_other_content(data, error, cause):
    with pytest.raises(error, match=cause):
        read(data)
    assert (split(data), fingerprint(data)) == ([data], hashlib.sha256(data).hexdigest())


def test_size_is_limited():
    with pytest.raises(UnusableEcg, match="limit of 64 MB"):
        read(WRITERS["aecg"](recording()).ljust(64 * 2**20 + 1))


def test_a_crash_becomes_a_refusal_that_quotes_nothing(install):
    install(read=crash, split=crash, fingerprint=crash)
    with pytest.raises(UnusableEcg, match=r"site reader failed unexpectedly \(KeyError\)") as caught:
        read(b"!")
    assert "TEST" not in str(caught.value)
    assert (split(b"!"), fingerprint(b"!")) == ([b"!"], hashlib.sha256(b"!").hexdigest())


def test_embedded_files_take_the_outer_format_and_nest_only_so_deep(install):
    install(
        read=lambda data: read(data[1:]), fingerprint=lambda data: "outer", split=lambda data: [b"a", b"b"]
    )
    inner = WRITERS["muse"](recording())
    with pytest.raises(UnusableEcg, match="nested more than 3 deep"):
        read(b"!!!" + inner)
    source = read(b"!!" + inner).source
    assert (source.format, source.fingerprint, split(b"!")) == ("site", "outer", [b"a", b"b"])
    assert read(inner).source.fingerprint == hashlib.sha256(inner).hexdigest()
