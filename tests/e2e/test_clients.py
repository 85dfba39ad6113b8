"""Real clients, told only the endpoint, the key and the CA, on every backend over HTTP and TLS."""

import sys

import pytest
import requests

from harness import ROOT, run
from harness.server import TARGET
from harness.trees import MIB, ODD_NAMES, assert_tree, noise, write_tree

SMALL = {"empty": b"", "medium.bin": noise(200_000)} | {name: name.encode() for name in ODD_NAMES}
# Above the size from which the AWS tools send parts.
FILES = SMALL | {"large.bin": noise(9 * MIB)}
PARQUET_ROUND_TRIP = """
import os, pyarrow, pyarrow.fs, pyarrow.parquet
s3 = pyarrow.fs.S3FileSystem(
    endpoint_override=os.environ["AWS_ENDPOINT_URL"], tls_ca_file_path=os.environ.get("SSL_CERT_FILE")
)
table = pyarrow.table({"noise": [os.urandom(1 << 20) for _ in range(11)]})
for name, rows in {"small": table[:1], "large": table}.items():
    pyarrow.parquet.write_table(rows, f"data/{name}.parquet", filesystem=s3)
    assert pyarrow.parquet.read_table(f"data/{name}.parquet", filesystem=s3).equals(rows)
"""


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    return write_tree(tmp_path_factory.mktemp("tree"), FILES)


@pytest.fixture(scope="module")
def servers(fronted, backend, start_shared, authority):
    return {"http": fronted, "tls": start_shared(tls=authority, **backend.settings)}


@pytest.fixture(params=["http", "tls"])
def user(servers, request):
    user = servers[request.param].tenant()
    yield user
    # Clients retry, which would hide a fault.
    assert [record for record in user.audit() if record["status"] >= 500] == []


@pytest.mark.parametrize("program", ["aws", "/usr/bin/aws"], ids=["v1", "v2"])
def test_aws_cli(user, tree, tmp_path, program):
    user.aws("s3", "cp", "--recursive", tree, "s3://data", program=program)
    assert user.keys() == sorted(FILES)
    user.aws("s3", "mv", "--recursive", "s3://data", tmp_path, program=program)
    assert_tree(tmp_path, FILES)
    assert user.keys() == []


def test_boto3(user, tree, tmp_path):
    s3, (name, *_) = user.s3, ODD_NAMES
    s3.upload_file(tree / "large.bin", "data", name)
    s3.copy({"Bucket": "data", "Key": name}, "data", "copy")
    s3.download_file("data", "copy", tmp_path / "large.bin")
    assert_tree(tmp_path, {"large.bin": FILES["large.bin"]})

    web = {"verify": user.server.ca_file, "timeout": 60}
    form = s3.generate_presigned_post("data", name)
    requests.post(form["url"], form["fields"], files={"file": b"by form"}, **web).raise_for_status()
    link = s3.generate_presigned_url("get_object", {"Bucket": "data", "Key": name})
    assert requests.get(link, **web).content == b"by form"
    s3.delete_objects(Bucket="data", Delete={"Objects": [{"Key": name}]})
    assert user.keys() == ["copy"]


def test_rclone(user, tree, tmp_path):
    user.rclone("sync", tree, "postern:data/first")
    user.rclone("move", "postern:data/first", "postern:data/second")
    assert user.keys() == sorted(f"second/{name}" for name in FILES)
    user.rclone("sync", "postern:data/second", tmp_path)
    assert_tree(tmp_path, FILES)


def test_s5cmd(user, tree, tmp_path):
    def s5cmd(*arguments):
        run("s5cmd", "--endpoint-url", user.server.s3_url, *arguments, env=user.environment())

    s5cmd("sync", f"{tree}/", "s3://data/")
    assert user.keys() == sorted(FILES)
    s5cmd("cp", "s3://data/*", f"{tmp_path}/")
    assert_tree(tmp_path, FILES)
    s5cmd("rm", "s3://data/*")
    assert user.keys() == []


def test_s3cmd(user, tmp_path):
    host, ca_file = user.server.s3_url.partition("://")[2], user.server.ca_file
    settings = {
        "access_key": user.access_key_id,
        "secret_key": user.secret_access_key,
        "host_base": host,
        "host_bucket": host,
        "use_https": bool(ca_file),
        "ca_certs_file": ca_file or "",
    }
    config = tmp_path / "s3cfg"
    config.write_text("[default]\n" + "".join(f"{name} = {value}\n" for name, value in settings.items()))

    def s3cmd(*arguments):
        run("s3cmd", "--config", config, *arguments, env=user.environment(LC_ALL="C.UTF-8"))

    files = SMALL | {"two-parts.bin": noise(16 * MIB)}
    s3cmd("sync", f"{write_tree(tmp_path / 'up', files)}/", "s3://data/")
    assert user.keys() == sorted(files)
    s3cmd("sync", "s3://data/", f"{tmp_path}/down/")
    assert_tree(tmp_path / "down", files)
    s3cmd("del", "--recursive", "--force", "s3://data/")
    assert user.keys() == []


def test_restic(user, tree, tmp_path):
    repository = f"s3:{user.server.s3_url}/data/backups"
    env = user.environment(RESTIC_REPOSITORY=repository, RESTIC_PASSWORD="secret", XDG_CACHE_HOME=tmp_path)
    run("restic", "init", env=env)
    run("restic", "backup", ".", env=env, cwd=tree)
    run("restic", "check", "--read-data", env=env)
    run("restic", "restore", "latest", "--target", tmp_path / "restored", env=env)
    assert_tree(tmp_path / "restored", FILES)


def test_rust_sdk(user, tree):
    program = TARGET / "debug" / "examples" / "postern-rust-sdk-client"
    listed = run(program, "data", tree / "large.bin", env=user.environment()).stdout
    assert listed.splitlines() == user.keys() == ["rust/parts.bin", "rust/whole + ü%.bin"]


def test_javascript_sdk(user, tree):
    run("node", ROOT / "tests/js-sdk/round-trip.js", "data", tree / "large.bin", env=user.environment())
    assert user.keys() == ["js/parts.bin", "js/whole + ü%.bin"]


def test_pyarrow(user):
    run(sys.executable, "-c", PARQUET_ROUND_TRIP, env=user.environment())
    assert user.keys() == ["large.parquet", "small.parquet"]
