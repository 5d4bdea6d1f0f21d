"""Work pools, with the job templates that Prefect ships for them."""

import json
from importlib.resources import files

import pytest

from surrogate_core.base.errors import InputError
from surrogate_flows.orchestration.pools import check

STUDY, STORE, BUCKET = "/studies/wing/wing.toml", "/studies/wing/wing.zarr", "s3://bucket/wing.zarr"


def template(kind, **defaults):
    views = json.loads(
        (files("prefect") / "server/api/collections_data/views/aggregate-worker-metadata.json").read_text()
    )
    found = next(workers[kind] for workers in views.values() if kind in workers)["default_base_job_configuration"]
    for name, value in defaults.items():
        found["variables"]["properties"][name]["default"] = value
    return found


@pytest.mark.parametrize("store", [STORE, BUCKET])
@pytest.mark.parametrize("kind", ["docker", "kubernetes", "ecs", "cloud-run-v2", "azure-container-instance"])
def test_a_container_pool_as_it_comes_is_refused(kind, store):
    with pytest.raises(InputError, match=r"(?s)do not see /studies/wing.*type process"):
        check("p", kind, template(kind), STUDY, store)


@pytest.mark.parametrize("kind", ["prefect:managed", "ecs:push"])
def test_a_pool_without_workers_is_refused(kind):
    with pytest.raises(InputError, match="do not see"):
        check("p", kind, {}, STUDY, STORE)


@pytest.mark.parametrize(
    ("volumes", "store", "problem"),
    [
        (["/studies:/studies"], STORE, None),
        (["named:/studies/wing/:rw,z"], STORE, None),
        (["/studies:/studies:ro"], BUCKET, None),
        (["/studies:/studies:ro", "/results:/results"], "/results/wing.zarr", None),
        (["/studies:/studies:ro"], STORE, "cannot keep their results"),
        (["/studies:/studies"], "/results/wing.zarr", 'add "/results:/results"'),
        (["/studies:/data"], STORE, "do not see"),
        (["/studies/win:/studies/win"], STORE, "do not see"),
    ],
)
def test_dockers_volumes_must_hold_the_study_and_its_store(volumes, store, problem):
    arguments = "p", "docker", template("docker", volumes=volumes), STUDY, store
    if problem is None:
        assert check(*arguments) is None
    else:
        with pytest.raises(InputError, match=problem):
            check(*arguments)


def test_a_kubernetes_job_that_mounts_the_study_is_taken():
    job = template("kubernetes")
    (container,) = job["job_configuration"]["job_manifest"]["spec"]["template"]["spec"]["containers"]
    container["volumeMounts"] = [{"name": "studies", "mountPath": "/{{ folder }}"}]
    job["variables"]["properties"]["folder"] = {"default": "studies"}
    assert check("p", "kubernetes", job, STUDY, STORE) is None


def test_what_only_the_user_can_know_is_taken_with_a_warning():
    assert check("p", "process", template("process"), STUDY, STORE) is None
    assert STUDY in check("p", "slurm", {}, STUDY, STORE)
    assert STUDY in check("p", "ecs", template("ecs", task_definition_arn="arn:task"), STUDY, STORE)
    assert STUDY in check("p", "docker", template("docker", image="me/wing"), STUDY, BUCKET)
    with pytest.raises(InputError, match="URL for --store"):
        check("p", "docker", template("docker", image="me/wing"), STUDY, STORE)
