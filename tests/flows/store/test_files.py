import pytest

from surrogate_flows.store import public


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("sftp://ann:secret@host:22/a.zarr", "sftp://host:22/a.zarr"),
        ("sftp://ann:se/cr?et@host/a.zarr", "sftp://host/a.zarr"),
        ("sftp://ann:se@cret@host/a.zarr", "sftp://host/a.zarr"),
        ("https://secret@host/a.zarr/?signature=secret", "https://host/a.zarr"),
        ("sftp://host:22/runs@night/a.zarr", "sftp://host:22/runs@night/a.zarr"),
        ("abfs://container@account/a.zarr", "abfs://container@account/a.zarr"),
    ],
)
def test_a_url_is_shown_whole_but_for_its_credentials(url, shown):
    assert public(url) == shown
