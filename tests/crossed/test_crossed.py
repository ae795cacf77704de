"""The features in random combinations, against dense answers. Nothing may crash or mislead.

For a long campaign: pytest tests/crossed -n 2 --crossed 0:3000
"""

import collections
import tempfile
from pathlib import Path

import numpy as np
import pytest
from judging import outcome
from questions import Question
from specimens import RUGGED

import quimb_svd as qs
from quimb_svd._core.search.evidence import Evidence
from quimb_svd._output.outcome import Outcome

BATCH, MOST_WARNINGS = 30, 3
"""Of so many questions, so many may warn although no cap excuses it."""


def pytest_generate_tests(metafunc):
    if "first_seed" in metafunc.fixturenames:
        first, stop = map(int, metafunc.config.getoption("crossed").split(":"))
        metafunc.parametrize("first_seed", range(first, stop, BATCH))


def check_batch(first_seed):
    seen = collections.defaultdict(list)
    for question in map(Question, range(first_seed, first_seed + BATCH)):
        with tempfile.TemporaryDirectory() as folder:
            try:
                seen[outcome(question, Path(folder))].append(question.text)
            except Exception as error:
                error.add_note(question.text)
                raise
        assert len(seen["warned"]) <= MOST_WARNINGS, "\n".join(["Too much doubt:", *seen["warned"]])
    assert len(seen["right"]) >= BATCH // 2


def test_features_crossed(first_seed):
    check_batch(first_seed)


def test_a_newton_step_beside_further_null_vectors(tmp_path):
    """Conjugate gradients meet a direction without curvature there."""
    question = Question(1023)
    assert "lowering [2, 3, 1, 4]" in question.text and question.own_methods
    assert outcome(question, tmp_path) == "right"


def test_a_solver_that_always_doubts_fails(monkeypatch):
    monkeypatch.setattr(Outcome, "evidence", Evidence("doubtful", "In doubt"))
    with pytest.raises(AssertionError, match="Too much doubt"):
        check_batch(0)


@pytest.mark.parametrize("kind", RUGGED)
def test_the_rugged_operators_have_wrong_optima(kind):
    def misses(seed):
        A, M, _, _, particles, *_ = kind(np.random.default_rng(seed), False)
        sector = particles and qs.Charge([0, 1], particles)
        inside = [not particles or n.bit_count() == particles for n in range(M.shape[0])]
        lowest = np.linalg.eigvalsh(M[inside][:, inside].toarray())[0]
        return qs.eigsh(A, 1, init="random", sector=sector).w[0] > lowest + 1e-4

    assert any(map(misses, range(30)))
