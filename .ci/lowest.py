"""Print each dependency, also of the extras, pinned to the lowest version that is declared."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = (project["optional-dependencies"][name] for name in ("web", "formats", "cluster"))
for requirement in sum(extras, project["dependencies"]):
    print(requirement.replace(">=", "=="))
