"""In random histories everyone reads all that the model says is theirs, and nothing else."""

import os
from random import Random

import pytest
from history import History, settings
from model import Model
from readers import OUTCOMES, Readers

from harness.linked import Linked

STEPS = int(os.environ.get("POSTERN_TEST_MODEL_STEPS", 250))
LEFT_OUT = os.environ.get("POSTERN_TEST_MODEL_WITHOUT", "").replace(",", " ").split()
SEEDS = [int(seed) for seed in os.environ.get("POSTERN_TEST_MODEL_SEEDS", "").replace(",", " ").split()]
RUNS = [(store, seed) for seed in SEEDS for store in ("embedded", "ceph")]
MOST_EXTRA_STEPS = 1000
STEPS_BETWEEN_FULL_CHECKS = 50


def versioned(real):
    real.s3.put_bucket_versioning(Bucket=real.bucket, VersioningConfiguration={"Status": "Enabled"})
    return real.settings


def play(history, readers):
    """Goes on past `STEPS` until every kind of step has happened, and each door has served and refused."""

    def missing():
        return history.missing() + [outcome for outcome in OUTCOMES if not readers.seen[outcome]]

    for number in range(1, STEPS + MOST_EXTRA_STEPS):
        history.take_a_step(favoured=history.missing() if number > STEPS // 2 else ())
        readers.check_changes()
        if number % STEPS_BETWEEN_FULL_CHECKS == 0:
            readers.check_everything()
        if number >= STEPS and not missing():
            break
    readers.check_everything()
    assert missing() == []


@pytest.mark.timeout(300 + STEPS)
@pytest.mark.parametrize(("store", "seed"), RUNS or [("embedded", 1), ("embedded", 7), ("ceph", 3)])
def test_everyone_reads_what_is_theirs_and_nothing_else(request, start, issuer, store, seed):
    storage = versioned(request.getfixturevalue("ceph").another()) if store == "ceph" else {}
    server = start(**settings(issuer), **storage)
    # So that nobody in the history is the last administrator.
    Linked(server, issuer, role="admin")
    model = Model(keeps_versions=store == "ceph")
    history = History(server, issuer, model, Random(f"steps {seed}"), LEFT_OUT)
    readers = Readers(model, Random(f"reads {seed}"))
    try:
        play(history, readers)
    except BaseException:
        print(f"POSTERN_TEST_MODEL_SEEDS={seed} on {store}:", *history.lines, sep="\n")
        raise
    print(f"seed {seed} on {store}: {len(history.lines)} steps, {readers.reads} reads")
