"""Fails unless each dependency is installed at its lower bound, so that the bounds are what was tested."""

import sys
from importlib.metadata import requires, version

from packaging.requirements import Requirement
from packaging.version import Version

problems = []
for requirement in map(Requirement, requires("mosaik-rtc")):
    if requirement.marker and not any(requirement.marker.evaluate({"extra": extra}) for extra in sys.argv[1:]):
        continue
    bounds = [Version(part.version) for part in requirement.specifier if part.operator == ">="]
    if bounds != [Version(version(requirement.name))]:
        problems.append(f"setup.cfg allows {requirement}, but the lowest that installs is {version(requirement.name)}.")
sys.exit("\n".join(problems) or 0)
