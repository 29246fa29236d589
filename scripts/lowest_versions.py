"""Prints pip requirements that hold each dependency, and each of a user's extras, at its lower bound."""

import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

PYPROJECT = Path(__file__).resolve().parent.parent / "pyproject.toml"


def pins(project: dict) -> list[str]:
    extras = [each for extra, listed in project["optional-dependencies"].items() if extra != "dev" for each in listed]
    requirements = map(Requirement, [*project["dependencies"], *extras])
    return sorted({_pin(each) for each in requirements if each.name != project["name"]})


def _pin(requirement: Requirement) -> str:
    bounds = [each.version for each in requirement.specifier if each.operator in (">=", "~=", "==")]
    if len(bounds) != 1:
        sys.exit(f"{PYPROJECT}: {requirement} needs one lower bound, as in {requirement.name}>=1.2")
    return f"{requirement.name}=={bounds[0]}" + (f"; {requirement.marker}" if requirement.marker else "")


if __name__ == "__main__":
    print(*pins(tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]), sep="\n")
