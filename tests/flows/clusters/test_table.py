import sys
from pathlib import Path

import pytest

from surrogate_core.base.errors import InputError
from surrogate_flows.clusters import KINDS, connect, parse_cluster

LEAST = {"scheduler": {"address": "127.0.0.1:8786"}, "kubernetes": {"image": "study:1"}}


def least(kind):
    return {"kind": kind, **LEAST.get(kind, {})}


def test_no_table_means_the_local_kind():
    assert parse_cluster({}, Path()).kind == "local"


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_takes_workers_slots_and_cores_and_the_flag_wins(kind):
    cluster = parse_cluster(least(kind) | {"workers": 2, "slots": 3, "cores": 4}, Path(), workers=5)
    assert (cluster.kind, cluster.workers, cluster.slots, cluster.cores) == (kind, 5, 3, 4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("key", ["workers", "slots", "cores", "ranks"])
@pytest.mark.parametrize("value", [0, 1.5, "2", True])
def test_every_kind_refuses_a_count_that_is_none(kind, key, value):
    with pytest.raises(InputError, match=f"cluster.{key}"):
        parse_cluster(least(kind) | {key: value}, Path())


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"kind": "slrum"}, "Did you mean 'slurm'"),
        ({"worker": 2}, "Did you mean 'workers'"),
        ({"address": "127.0.0.1:8786"}, 'kind = "scheduler"'),
        ({"kind": "scheduler"}, "exactly one of address and scheduler_file"),
        (least("scheduler") | {"scheduler_file": "s.json"}, "exactly one of"),
        ({"kind": "scheduler", "address": "127.0.0.1"}, "tcp://host:8786"),
        ({"kind": "scheduler", "address": "http://127.0.0.1:8787"}, "tcp://host:8786"),
        ({"kind": "scheduler", "address": "tcp://127.0.0.1:8786", "tls": {}}, "Start it with tls://"),
        (least("scheduler") | {"tls": {"ca": "absent.pem"}}, "cluster.tls.ca: there is no file"),
        (least("scheduler") | {"tls": {"ca": __file__}}, "cluster.tls.cert: it is missing"),
        (least("scheduler") | {"tls": dict.fromkeys(("ca", "cert", "key"), __file__)}, "do not load"),
        (least("scheduler") | {"timeout": "soon"}, "cluster.timeout"),
        ({"kind": "slurm", "walltime": "10:30"}, "cluster.walltime"),
        ({"kind": "slurm", "memory": "4"}, '"4GB"'),
        ({"kind": "slurm", "workers": 2, "min_workers": 3}, "above workers"),
        ({"kind": "slurm", "queue": "a\nb"}, "cluster.queue"),
        ({"kind": "slurm", "directives": ["#SBATCH --qos=long"]}, '"--qos=long"'),
        ({"kind": "slurm", "setup": "module load x"}, "square brackets"),
        ({"kind": "slurm", "folder": "."}, "unknown key"),
        ({"gpus": -1}, "cluster.gpus"),
        ({"launcher": "srun"}, "square brackets"),
        ({"launcher": ["srun --mpi=pmix"]}, "a string of its own"),
        ({"kind": "slurm", "port": 0}, "cluster.port"),
        ({"kind": "slurm", "port": [9000, 8000]}, "cluster.port"),
        ({"kind": "slurm", "port": "8786"}, "cluster.port"),
        (least("kubernetes") | {"volumes": {"data": "meshes"}}, "cluster.volumes"),
        (least("kubernetes") | {"volumes": {"/data": {}}}, "cluster.volumes"),
        (least("kubernetes") | {"gpu_resource": "amd"}, "amd.com/gpu"),
        ({"kind": "kubernetes"}, "cluster.image"),
        (least("kubernetes") | {"pod": {"containers": []}}, "cluster.pod"),
    ],
)
def test_a_mistake_gets_its_place_and_remedy(entry, message):
    with pytest.raises(InputError) as caught:
        parse_cluster(entry, Path())
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "entry",
    [{"address": "tls://me:hush@127.0.0.1:8786"}, {"address": "127.0.0.1:8786", "tls": {"ca": "-----BEGIN\nhush"}}],
)
def test_an_error_does_not_repeat_a_secret_put_in_the_wrong_place(entry):
    with pytest.raises(InputError) as caught:
        parse_cluster({"kind": "scheduler", **entry}, Path())
    assert "hush" not in str(caught.value)


@pytest.mark.parametrize(
    ("kind", "module", "extra"), [("pbs", "dask_jobqueue", "jobqueue"), ("kubernetes", "dask_kubernetes", "kubernetes")]
)
def test_a_missing_extra_gives_the_install_command(monkeypatch, kind, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        parse_cluster(least(kind), Path())


def test_something_that_is_no_client_is_refused(tmp_path):
    with pytest.raises(InputError, match="Dask client"), connect(parse_cluster({}, tmp_path), tmp_path, "127.0.0.1:1"):
        pass
