"""The product's image, on the real base images if they can be pulled and on stand-ins otherwise.

The images are kept for the next rehearsal, under names that nothing else uses.
"""

import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml

from .engine import podman, pull, run, succeeds

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
OURS = "localhost/surrogate-flows-rehearsal"
# Like Debian's own slim image, the stand-in keeps no manuals, translations or package caches.
SLIM = [
    *(f"--dpkgopt=path-exclude=/usr/share/{name}/*" for name in ("doc", "info", "locale", "man")),
    '--aptopt=Dir::Cache::pkgcache ""; Dir::Cache::srcpkgcache "";',
]


@dataclass(frozen=True)
class Images:
    base: str
    postgres: str
    product: str = f"{OURS}/product"


def prepare(folder):
    base = re.search("^ARG BASE=(.*)", (ROOT / "deploy/Dockerfile").read_text(), re.M)[1]
    postgres = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]["postgres"]["image"]
    base = base if pull(base) else _python_stand_in(folder)
    images = Images(base, postgres if pull(postgres) else _postgres_stand_in(base))
    build(ROOT, images.base, images.product, folder)
    return images


def build(source, base, tag, folder):
    """Build deploy/Dockerfile, with the index and the certificates that pip's variables name on this machine."""
    settings, mounts = ["[global]"], []
    if index := os.environ.get("PIP_INDEX_URL"):
        settings.append(f"index-url = {index}")
    if certificates := os.environ.get("PIP_CERT"):
        settings.append("cert = /run/pip.pem")
        mounts.append(f"--volume={shutil.copy(certificates, folder / 'pip.pem')}:/run/pip.pem:ro,z")
    (folder / "pip.conf").write_text("\n".join(settings))
    mounts.append(f"--volume={folder / 'pip.conf'}:/etc/pip.conf:ro,z")
    file = source / "deploy/Dockerfile"
    options = [f"--file={file}", f"--ignorefile={file}.dockerignore", "--build-arg=APT_PACKAGES=ngspice"]
    _build(base, tag, *options, *mounts, source)


def _build(base, tag, *arguments):
    podman("build", "--layers", "--pull-never", "--network=host", f"--build-arg=BASE={base}", "-t", tag, *arguments)


def _python_stand_in(folder):
    tag = f"{OURS}/python"
    if not succeeds("image", "exists", tag):
        if not shutil.which("mmdebstrap"):
            pytest.fail("The base image cannot be pulled. Install mmdebstrap, which makes a stand-in.")
        packages = "--include=python3,python3-venv,python-is-python3,ca-certificates"
        run("mmdebstrap", "--variant=apt", packages, *SLIM, "bookworm", folder / "base.tar")
        path = "ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
        podman("import", "--change", path, folder / "base.tar", tag)
        (folder / "base.tar").unlink()
    return tag


def _postgres_stand_in(base):
    _build(base, f"{OURS}/postgres", HERE / "postgres")
    return f"{OURS}/postgres"
