"""Names that a file system would take for one."""

import contextlib
import os
import subprocess

import pytest
import xarray

from surrogate_core.base.errors import InputError
from surrogate_flows.store import open_writer
from surrogate_flows.studyfile import load


def study(*names):
    *variables, output = names
    bounds = {"lower": 0, "upper": 1}
    return load({"budget": 1, "variables": dict.fromkeys(variables, bounds), "outputs": {output: {"goal": "minimize"}}})


@pytest.fixture(scope="module")
def exfat(need, tmp_path_factory):
    """A real file system that ignores case."""
    mkfs, mount, losetup = map(need, ("mkfs.exfat", "mount.exfat-fuse", "losetup"))
    if os.geteuid() or not os.path.exists("/dev/fuse"):
        pytest.skip("only root can mount an image, and only with FUSE")
    folder, image = tmp_path_factory.mktemp("exfat"), tmp_path_factory.mktemp("image") / "exfat"
    image.write_bytes(bytes(16 << 20))
    subprocess.run([mkfs, image], check=True, capture_output=True)
    with contextlib.ExitStack() as stack:
        device = subprocess.check_output([losetup, "--find", "--show", image], text=True).strip()
        stack.callback(subprocess.run, [losetup, "--detach", device])
        subprocess.run([mount, device, folder], check=True, capture_output=True)
        stack.callback(subprocess.run, ["umount", folder])
        yield folder


@pytest.mark.parametrize("names", [("t", "T", "f"), ("Mass", "mass"), ("Δ", "δ"), ("EVAL_ID", "f"), ("Eval_Log", "f")])
def test_they_are_refused_where_case_is_ignored_before_anything_is_written(exfat, names):
    with pytest.raises(InputError, match=f"takes '{names[0]}' and .* for one name.*\\s.*--store"):  # noqa: SIM117
        with open_writer(exfat / "new" / "a.zarr", study(*names)):
            pass
    assert os.listdir(exfat) == []


def test_an_edit_cannot_bring_them_in_there_nor_can_a_url(exfat):
    with open_writer(exfat / "a.zarr", study("t", "f")):
        pass
    for place in (exfat / "a.zarr", f"local://{exfat}/b.zarr"):
        with pytest.raises(InputError, match="for one name"), open_writer(place, study("t", "T")):
            pass
    assert {"t", "f"} <= set(xarray.open_zarr(exfat / "a.zarr"))
    subprocess.run(["rm", "-r", *exfat.iterdir()], check=True)


def test_they_stay_allowed_where_case_counts(tmp_path):
    if tmp_path.with_name(tmp_path.name.upper()).exists():
        pytest.skip("this file system ignores case")
    with open_writer(tmp_path / "a.zarr", study("t", "T")):
        pass
    assert {"t", "T"} <= set(xarray.open_zarr(tmp_path / "a.zarr"))
    assert os.listdir(tmp_path) == ["a.zarr"]
