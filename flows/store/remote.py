"""A store at an fsspec URL. The single writer rests on conditional creation, which S3 enforces."""

import contextlib
from collections.abc import Iterator, Mapping

import fsspec

from surrogate_core.errors import InputError

_S3_OPTIONS = {"config_kwargs": {"connect_timeout": 5, "read_timeout": 15, "retries": {"max_attempts": 1}}}


class RemoteFiles:
    def __init__(self, url: str, location: str) -> None:
        self.location = location
        s3 = url.startswith(("s3://", "s3a://"))
        try:
            self._fs, root = fsspec.url_to_fs(url, use_listings_cache=False, **(_S3_OPTIONS if s3 else {}))
        except ImportError as error:
            remedy = 'In a clone of the project, run pip install ".[s3]".' if s3 else f"{error}."
            raise InputError(location, "the package for this kind of URL is not installed", remedy) from None
        except ValueError:
            raise InputError(location, "this kind of URL is not known", "Use a path, or an fsspec URL.") from None
        self._root = root.rstrip("/")

    def read(self, key: str) -> bytes | None:
        with _as_os_error(), contextlib.suppress(FileNotFoundError):
            return bytes(self._fs.cat_file(self._path(key)))
        return None

    def names(self, folder: str) -> list[str]:
        with _as_os_error(), contextlib.suppress(FileNotFoundError):
            return sorted(path.rstrip("/").rpartition("/")[2] for path in self._fs.ls(self._path(folder), detail=False))
        return []

    def write(self, contents: Mapping[str, bytes]) -> None:
        if contents:
            with _as_os_error():
                self._fs.pipe({self._path(key): data for key, data in contents.items()})

    def create(self, key: str, data: bytes) -> bool:
        with _as_os_error(), contextlib.suppress(FileExistsError):
            self._fs.pipe_file(self._path(key), data, mode="create")
            return True
        return False

    def delete(self, keys: list[str]) -> None:
        for key in keys:
            with _as_os_error(), contextlib.suppress(FileNotFoundError):
                self._fs.rm_file(self._path(key))

    def found(self, contents: Mapping[str, bytes]) -> None:
        first, *others = contents
        if self.create(first, contents[first]):
            self.write({key: contents[key] for key in others if key != "zarr.json"})
            self.write({"zarr.json": contents["zarr.json"]})

    def fence(self, epoch: int) -> None:
        """A bucket has no staging to withdraw: the journal's numbering shuts earlier holders out."""

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise OSError(f"{type(error).__name__}: {error}") from error
