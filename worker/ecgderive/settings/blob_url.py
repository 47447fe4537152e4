"""The setting `blob_url`."""

from pathlib import Path
from typing import Annotated
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import AfterValidator

_S3_OPTIONS = {"endpoint_url", "profile"}


def _checked(url: str) -> str:
    parts = urlsplit(url)
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    # It is stored in the database and shown in messages.
    if "@" in parts.netloc or "@" in options.get("endpoint_url", ""):
        raise ValueError("it must hold no password; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
    is_folder = parts.scheme == "file" and not (parts.netloc or options) and parts.path.startswith("/")
    is_bucket = parts.scheme == "s3" and parts.netloc and set(options) <= _S3_OPTIONS
    if parts.fragment or not (is_folder or is_bucket) or not parts.path.strip("/") + parts.netloc:
        raise ValueError(
            "it must look like file:///absolute/folder or s3://bucket/prefix, "
            "the latter with no options but ?endpoint_url=...&profile=..."
        )
    if not options.get("endpoint_url", "http://").startswith(("http://", "https://")):
        raise ValueError("its endpoint_url must begin with https:// or http://")
    return url if options else url.rstrip("/")


def folder_in(url: str) -> Path | None:
    """Returns the folder of a `file:` URL."""
    parts = urlsplit(url)
    return Path(unquote(parts.path)) if parts.scheme == "file" else None


BlobUrl = Annotated[str, AfterValidator(_checked)]
