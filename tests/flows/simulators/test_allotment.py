"""Evaluations on one node get a number, cores and GPUs of their own."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

import pytest

from surrogate_core.base.errors import InputError
from surrogate_flows.simulators import Job, evaluate
from surrogate_flows.simulators.worker import allotment
from surrogate_flows.simulators.worker.launcher import Stop
from surrogate_flows.system import node
from surrogate_flows.system.node import Needs

NVIDIA_SMI = "GPU 0: A100 (UUID: GPU-a)\\n  MIG 1g Device 0: (UUID: MIG-b)\\nGPU 1: A100 (UUID: GPU-c)\\n"


@pytest.fixture(params=["linux", "darwin"])
def allot(request, monkeypatch, tmp_path):
    """`allot(study, ...)` holds an allotment on a node with CPUs and GPUs that no other test claims."""
    monkeypatch.setattr(sys, "platform", request.param)
    monkeypatch.setattr(allotment.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(node, "cpus", lambda: list(range(1000 * os.getpid(), 1000 * os.getpid() + 13)))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3, 5,7,9")
    monkeypatch.setenv("SLURM_JOB_ID", str(tmp_path))
    with ExitStack() as held:

        def take(study="a", stop=None, stack=held, cores=1, slots=3, **needs):
            job = Job("", f"{tmp_path}{study}", "", 0, {}, "", cores, Needs(**needs), slots - 1)
            return stack.enter_context(allotment.allot(job, stop or Stop()))

        yield take


def test_slots_get_the_lowest_free_number_and_equal_separate_shares(allot):
    with ExitStack() as brief:
        first, second, third = allot(), allot(stack=brief), allot(ranks=2, cores=2)
    assert [each.slot for each in (first, second, third)] == [0, 1, 2]
    assert [len(each.cpus) for each in (first, second, third)] == [4] * 3
    assert len({*first.cpus, *second.cpus, *third.cpus}) == 12
    assert allot() == second


@pytest.mark.parametrize("keys", [{"slots": 1}, {"slots": 14}, {"cores": 5}, {"ranks": 2, "spans": True, "gpus": 9}])
def test_nothing_is_narrowed_for_a_lone_slot_an_overfull_node_or_a_job_that_spans_nodes(allot, keys):
    given = allot(**keys)
    assert (given.cpus, given.gpus) == ([], {})


def test_a_study_avoids_the_gpus_of_another_if_it_can_and_waits_for_its_own(allot):
    given = [allot(study, gpus=2).gpus["CUDA_VISIBLE_DEVICES"] for study in "ab"]
    with ThreadPoolExecutor() as threads, ExitStack() as brief:
        given.append(allot("a", gpus=2, stack=brief).gpus["CUDA_VISIBLE_DEVICES"])
        waiting = threads.submit(allot, "a", gpus=1)
        with pytest.raises(TimeoutError):
            waiting.result(0.3)
    assert [*given, waiting.result().gpus["CUDA_VISIBLE_DEVICES"]] == ["3,5", "7,9", "7,9", "7"]


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, [{"CUDA_VISIBLE_DEVICES": "0"}, {"CUDA_VISIBLE_DEVICES": "1"}]),
        ({"ROCR_VISIBLE_DEVICES": "2"}, [{"ROCR_VISIBLE_DEVICES": "2"}]),
        *(({"CUDA_VISIBLE_DEVICES": none}, []) for none in ("", "-1", "NoDevFiles")),
    ],
)
def test_gpus_come_from_the_environment_or_else_from_nvidia_smi(variables, expected, tmp_path, monkeypatch):
    (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\nprintf '{NVIDIA_SMI}'")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setattr(node, "_nvidia", node._nvidia.__wrapped__)
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(variables, "PATH", str(tmp_path))
    assert [gpu.visible for gpu in node.gpus()] == expected


def test_a_simulator_learns_its_share_from_variables_and_templates(bench, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "6")
    script = "echo y = $SURROGATE_SLOT$SURROGATE_RANKS$SURROGATE_GPUS${CUDA_VISIBLE_DEVICES}{{ eval_slot }}"
    bench.shell(script + "{{ eval_ranks }}{{ eval_gpus }}", templates=["run.sh"])
    assert evaluate(replace(bench.job(), needs=Needs(ranks=4, gpus=1))).outputs == {"y": 416041}


def test_a_simulator_that_would_leave_its_ranks_idle_is_noticed(bench):
    bench.write("run.sh", "mpirun solver")
    entries = [{"command": ["solver"]}, {"command": ["solver"], "mpi": True}, {"command": ["./run.sh"]}]
    entries.append({"command": ["solver", "-np", "{{ eval_ranks }}"]})
    entries.append({"command": ["solver", "--mode", "mpi"]})
    assert [bench.load(entry).starts_ranks for entry in entries] == [False, True, True, True, False]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"command": ["solver"], "mpi": 4}, "The number is cluster.ranks"),
        ({"command": ["/usr/bin/mpirun", "solver"], "mpi": True}, "cluster.launcher"),
        ({"python": "math:sqrt", "mpi": True}, "simulator.mpi: a python simulator has no use for it"),
    ],
)
def test_mpi_is_refused_where_it_cannot_be_meant(bench, entry, message):
    with pytest.raises(InputError, match=message):
        bench.load(entry)
