import pytest
from helpers import random_mpo

import quimb_svd as qs
from quimb_svd._core.tensors import memory


@pytest.mark.parametrize(
    ("group", "mount", "names"),
    [
        ("0::/slurm/job/step", "/ {} rw - cgroup2 cgroup2 rw", memory.CGROUP_FILES[0]),
        ("4:memory:/slurm/job/step", "/ {} rw - cgroup cgroup rw,memory", memory.CGROUP_FILES[1]),
        (
            "4:memory:/box/slurm/job/step",
            "/box {} rw x:1 - cgroup none memory",
            memory.CGROUP_FILES[1],
        ),
    ],
)
def test_the_limit_of_a_parent_group_is_found(tmp_path, group, mount, names):
    (tmp_path / "cgroup").write_text(f"2:cpu:/other\n{group}\n")
    (tmp_path / "mountinfo").write_text(f"1 2 0:3 {mount.format(tmp_path)}\n")
    (limit, usage, cache), job = names, tmp_path / "slurm" / "job"
    (job / "step").mkdir(parents=True)
    (job / "step" / limit).write_text("max\n")
    (job / limit).write_text("1000\n")
    (job / usage).write_text("700\n")
    (job / "memory.stat").write_text(f"anon 500\n{cache.format('inactive')} 200\n")
    assert list(memory._read_cgroup_room(tmp_path)) == [500]


def test_the_search_counts_towards_the_estimate(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 2**23)
    A = random_mpo([2] * 10)
    with pytest.raises(MemoryError, match="init='random'"):
        qs.svds(A, 1, which="SM")
    assert qs.svds(A, 1, init="random").converged
