"""Which stores may hold the user's data, and which settings any store may hold."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

_SECRET_WORD = re.compile(r"passw|pwd|secret|token|credential|auth|key\b", re.IGNORECASE)
_PATH_OR_ADDRESS = re.compile(r"[/\\@]")
_PLUGIN_KEYS = {"name", "class", "function"}  # one of them marks a plugin or an estimator


def is_local(location: str) -> bool:
    """Whether a tracking URI or an artifact location is a file or a folder of this machine."""
    parts = urlsplit(location)
    is_drive = len(parts.scheme) == 1  # as in C:\mlruns
    is_file = is_drive or parts.scheme in ("", "file", "sqlite")
    return is_file and parts.netloc in ("", "localhost")


def is_private(key: str, value: Any) -> bool:
    """Whether a setting may hold a path, a secret, or something for each series' id."""
    if isinstance(value, Mapping):
        is_plugin = bool(_PLUGIN_KEYS & value.keys())
        return not is_plugin or any(is_private(*setting) for setting in value.items())
    if isinstance(value, list | tuple):
        return any(is_private(key, item) for item in value)
    if isinstance(value, str):
        return bool(_PATH_OR_ADDRESS.search(value) or _SECRET_WORD.search(f"{key} {value}"))
    return False


def public_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A trial's point or a plugin's settings, without those that are private."""
    public = {}
    for key, value in settings.items():
        if isinstance(value, Mapping) and _PLUGIN_KEYS & value.keys():
            public[key] = public_settings(value)
        elif not is_private(key, value):
            public[key] = value
    return public
