"""Whether the runs of a work pool will find a study, judged by the pool's kind and its job template."""

import re
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

from surrogate_core.base.errors import InputError

from ..store.files import is_url

_CONTAINERS = re.compile(r"docker|kubernetes|ecs|cloud-run.*|azure-container.*|vertex-ai|modal|coiled|snowpark.*|.*:.*")
"""Kinds whose runs have a file system of their own. Push pools and managed ones have a colon in their name."""
_TARGETS = {"mountpath", "mount_path", "containerpath", "target", "bind"}
_UNSEEN = {"taskdefinition", "volumes_from", "volumesfrom"}
"""Settings that may bring mounts which the template does not show."""
_VARIABLE = re.compile(r"{{\s*(\w+)\s*}}")


def check(name: str, kind: str, template: dict[str, Any], study: str, store: str) -> str | None:
    """Refuse a pool whose runs cannot work. The result is a warning, where only the user can know."""
    if kind == "process":
        return None
    tables = list(_tables(_filled(template)))
    mounts = {PurePosixPath(target): writable for table in tables for target, writable in _mounts(table)}
    folder = PurePosixPath(study).parent
    seen = any(PurePosixPath(study).is_relative_to(target) for target in mounts)
    around_store = [target for target in mounts if PurePosixPath(store).is_relative_to(target)]
    kept = is_url(store) or (bool(around_store) and mounts[max(around_store, key=lambda target: len(target.parts))])
    if seen and kept:
        return None
    given = {key.lower(): value for table in tables for key, value in table.items() if value}
    own_image = not re.match(r"(docker\.io/)?prefecthq/", str(given.get("image", "prefecthq/")))
    if (kept and own_image) or given.keys() & _UNSEEN or not _CONTAINERS.fullmatch(kind):
        return f"The runs of the {kind} pool {name!r} must find {study} at that path, and be able to write to {store}."
    if not seen:
        problem = f"do not see {folder}"
    else:
        folder, problem = PurePosixPath(store).parent, f"cannot keep their results in {store}"
    how = f'add "{folder}:{folder}" to its volumes' if kind == "docker" else f"mount a volume at {folder}"
    remedy = (
        f"Use a pool of type process, or edit this pool's job template: {how}, and name an image that has "
        "surrogate-flows. An image that holds the study at the same path needs only a URL for --store."
    )
    raise InputError("--pool", f"the runs of the {kind} pool {name!r} {problem}", remedy)


def _filled(template: dict[str, Any]) -> Any:
    """The job's configuration, with the variables' defaults in place of their names."""
    variables = (template.get("variables") or {}).get("properties") or {}

    def fill(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: fill(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [fill(inner) for inner in value]
        if not isinstance(value, str):
            return value
        if whole := _VARIABLE.fullmatch(value):
            return default(whole)
        return _VARIABLE.sub(lambda match: str(default(match) or ""), value)

    def default(match: re.Match[str]) -> Any:
        return variables.get(match[1], {}).get("default")

    return fill(template.get("job_configuration") or {})


def _tables(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        yield value
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _tables(inner)


def _mounts(table: dict[str, Any]) -> Iterator[tuple[str, bool]]:
    """The paths in the container that this table mounts, and whether each can be written."""
    fields = {key.lower(): value for key, value in table.items()}
    writable = not (fields.get("readonly") or fields.get("read_only") or fields.get("mode") == "ro")
    for key in fields.keys() & _TARGETS:
        if str(fields[key]).startswith("/"):
            yield fields[key], writable
    for volume in fields["volumes"] if isinstance(fields.get("volumes"), list) else ():
        if isinstance(volume, str) and len(parts := volume.split(":")) > 1:
            yield parts[1], "ro" not in ",".join(parts[2:]).split(",")
