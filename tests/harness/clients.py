"""S3 clients that owe nothing to the machine's own AWS or proxy settings."""

import os
import subprocess
from contextlib import contextmanager

import boto3
import pytest
from botocore.config import Config
from botocore.exceptions import ClientError

FOREIGN = ("AWS_", "RCLONE_", "RESTIC_", "POSTERN_", "S3_", "REQUESTS_CA", "CURL_CA")
NEUTRAL = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_REGION": "us-east-1",
    "AWS_PAGER": "",
    "RCLONE_CONFIG": os.devnull,
}

_session = None


def client_environment(**extra):
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(FOREIGN) and not name.lower().endswith("_proxy")
    }
    return kept | NEUTRAL | {name: str(value) for name, value in extra.items()}


def isolate_this_process():
    ours = {name: value for name, value in os.environ.items() if name.startswith("POSTERN_TEST_")}
    environment = client_environment(**ours)
    os.environ.clear()
    os.environ.update(environment)


def s3_client(url, access_key_id, secret_access_key, *, ca_file=None, token=None, service="s3", **config):
    """boto3 with its defaults, but no retries, which would hide failures. `config` is botocore's."""
    global _session
    _session = _session or boto3.Session()
    return _session.client(
        service,
        endpoint_url=url,
        aws_access_key_id=access_key_id,
        aws_secret_access_key=secret_access_key,
        aws_session_token=token,
        verify=str(ca_file) if ca_file else None,
        config=Config(**{"retries": {"total_max_attempts": 1}} | config),
    )


def run(*command, env=None, check=True, **options):
    """Runs a tool and captures its output as text. A failure shows that output."""
    options = {"text": True, "timeout": 240} | options
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    words = [str(word) for word in command]
    done = subprocess.run(words, env=env or client_environment(), capture_output=True, **options)
    assert not check or done.returncode == 0, f"{words} gave {done.returncode}:\n{done.stdout}\n{done.stderr}"
    return done


def error_code(call, *arguments, **keywords):
    """The S3 error code with which a boto3 call fails."""
    return refusal(call, *arguments, **keywords)[1]


def refusal(call, *arguments, **keywords):
    """The status and the S3 error code with which a boto3 call fails."""
    with pytest.raises(ClientError) as caught:
        call(*arguments, **keywords)
    response = caught.value.response
    return response["ResponseMetadata"]["HTTPStatusCode"], response["Error"]["Code"]


@contextmanager
def refused(code):
    """`with refused("AccessDenied"): ...`"""
    with pytest.raises(ClientError) as caught:
        yield caught
    assert caught.value.response["Error"]["Code"] == code, caught.value.response
