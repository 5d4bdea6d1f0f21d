"""Remove from the image's packages what no running program reads: tests, C sources and debugging symbols."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

LOAD = "import ctypes, sys; ctypes.CDLL(sys.argv[1])"


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def remove_unread(packages: Path) -> None:
    """Private modules among the tests stay, since some releases of NumPy import one."""
    tests = [path for path in packages.glob("**/tests/*") if not path.match("_*.py")]
    sources = [path for pattern in ("*.c", "*.cpp", "*.pyx", "__pycache__") for path in packages.rglob(pattern)]
    unminified = [Path(str(path).replace(".min.js", ".js")) for path in packages.glob("bokeh/**/bokeh*.min.js")]
    for path in (*tests, *sources, *unminified):
        remove(path)


def strip(library: Path) -> None:
    """`strip` damages some libraries that were patched for a wheel, so the result is kept only if it loads."""
    copy = library.with_name(f"stripped-{library.name}")
    if (
        subprocess.run(["strip", "--strip-unneeded", "-o", copy, library], capture_output=True).returncode == 0
        and copy.stat().st_size < library.stat().st_size - 100_000
        and subprocess.run([sys.executable, "-BS", "-c", LOAD, copy], capture_output=True).returncode == 0
    ):
        copy.replace(library)
    remove(copy)


if __name__ == "__main__":
    if sys.prefix != "/opt/venv":
        sys.exit("This is a step of deploy/Dockerfile, and would damage any other environment.")
    packages = Path(sysconfig.get_path("purelib"))
    remove_unread(packages)
    for library in list(packages.rglob("*.so")):
        if not library.parent.name.endswith(".libs"):
            strip(library)
