"""The main job: a whole tree goes up and comes back."""

import hashlib

import pytest

from harness.trees import MIB, ODD_NAMES, assert_tree, noise, write_tree

FILES = {
    "empty": b"",
    "deep/er/empty": b"",
    "large.bin": noise(9 * MIB),
    **{name: name.encode() for name in ODD_NAMES},
    **{f"many/{number:04}": b"%d" % number for number in range(1001)},
}


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    return write_tree(tmp_path_factory.mktemp("tree"), FILES)


@pytest.fixture
def real_bucket(backend):
    """One that holds nothing else, so that a stray object would show."""
    return backend if backend.is_embedded else backend.another()


@pytest.fixture
def owner(start, real_bucket):
    return start(**real_bucket.settings).tenant()


def assert_stored(owner, real_bucket):
    assert owner.keys() == sorted(FILES)
    assert owner.s3.head_object(Bucket="data", Key="large.bin")["ETag"].endswith('-2"')
    if real_bucket.is_embedded:
        bodies = (owner.server.data_dir / "objects" / "bodies").glob("*/*")
        assert sum(body.stat().st_size for body in bodies) == sum(map(len, FILES.values()))
        return
    assert sorted(real_bucket.keys()) == sorted(owner.prefix + name for name in FILES)
    for name in ["large.bin", *ODD_NAMES]:
        stored = real_bucket.s3.get_object(Bucket=real_bucket.bucket, Key=owner.prefix + name)["Body"]
        assert hashlib.sha256(stored.read()).digest() == hashlib.sha256(FILES[name]).digest()


def test_aws_s3_sync_round_trips_a_tree(owner, real_bucket, tree, tmp_path):
    owner.aws("s3", "sync", "--only-show-errors", tree, "s3://data")
    assert_stored(owner, real_bucket)
    assert owner.aws("s3", "sync", "--size-only", tree, "s3://data").stdout == ""
    owner.aws("s3", "sync", "--only-show-errors", "s3://data", tmp_path)
    assert_tree(tmp_path, FILES)


def test_rclone_sync_round_trips_a_tree(owner, real_bucket, tree, tmp_path):
    # By default rclone would send parts only from 200 MiB on.
    owner.rclone("sync", "--s3-upload-cutoff", "8M", tree, "postern:data")
    assert_stored(owner, real_bucket)
    report = owner.rclone("check", tree, "postern:data").stderr
    assert f"{len(FILES)} matching files" in report
    assert "could not be checked" not in report
    owner.rclone("sync", "postern:data", tmp_path)
    assert_tree(tmp_path, FILES)
