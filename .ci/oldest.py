"""Print pip constraints that hold each dependency to its declared minimum."""

import tomllib
from pathlib import Path

for dependency in tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]:
    print(dependency.replace(">=", "=="))
