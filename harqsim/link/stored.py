"""Rebuilds a link from the settings that a table records."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from harqsim.base.errors import InputError, flag
from harqsim.channels.options import CODE_FILE, FUNCTION_OPTIONS
from harqsim.link.config import replaced_options
from harqsim.link.link import CodedLink


def link_from_settings(settings: Mapping[str, Any], **changes: Any) -> CodedLink:
    """Make the built-in link that a table's `settings` describe, with the options in `changes` replaced."""
    return CodedLink(**options_from(settings, **changes))


def options_from(settings: Mapping[str, Any], **changes: Any) -> dict[str, Any]:
    """Turn a table's settings into link options, dropping the settings that the `changes` would contradict."""
    options = {name: value for name, value in settings.items() if name != "stream"}
    for name in FUNCTION_OPTIONS:
        if CODE_FILE.fullmatch(str(options.get(name)).strip()):
            raise InputError(
                f"The stored link names the code {options[name]}, and harqsim runs no code that a table or a results "
                f"file names. If you trust it, measure the link anew with {flag(name)}."
            )
    if points := options.pop("constellation", None):
        options["modulation"] = np.array(points[0::2]) + 1j * np.array(points[1::2])
    return replaced_options(options, changes)
