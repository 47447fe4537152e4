"""The configuration: what it holds, and how it is read."""

from ecgderive.settings.load import InvalidSettings, load_settings
from ecgderive.settings.model import Settings

__all__ = ["InvalidSettings", "Settings", "load_settings"]
