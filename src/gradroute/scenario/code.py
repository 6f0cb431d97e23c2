"""The code that a scenario runs: its plug-ins, and gradroute itself."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

import gradroute
from gradroute.scenario.makers import find_makers
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.validation import Origin
from gradroute.user_code.fingerprint import Fingerprint, fingerprint_of


def plugin_fingerprint(scenario: Scenario) -> Fingerprint:
    """Of the code and options of its plug-ins, as they are in memory."""
    return fingerprint_of(makers_of(scenario), scenario.settings.routing.options)


def makers_of(scenario: Scenario) -> list[Any]:
    """Its policy, estimators and delay model, as classes or the user's other objects."""
    return find_makers(scenario.settings, scenario.folder, Origin())


@cache
def source_digest() -> str:
    """Of gradroute's own code, which changes between releases too."""
    package = Path(gradroute.__file__).parent
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
