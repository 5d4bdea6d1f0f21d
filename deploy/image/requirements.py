"""Print what a project depends on: `requirements.py PYPROJECT EXTRA...`."""

import sys
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["project"]
    extras = [line for extra in sys.argv[2:] for line in project["optional-dependencies"][extra]]
    print(*sorted({*project["dependencies"], *extras}), sep="\n")
