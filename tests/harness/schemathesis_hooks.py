"""Loaded by schemathesis. POSTERN_TEST_FUZZING holds `things` (see routes.py) and a loopback `endpoint`."""

import json
import os
import re

import schemathesis

GIVEN = json.loads(os.environ["POSTERN_TEST_FUZZING"])


@schemathesis.hook
def before_call(_context, case, _kwargs):
    keep_on_loopback(case.body)
    if case.method != "DELETE":
        aim_at_real_things(case)


def keep_on_loopback(body):
    """The server connects to an `endpoint`, so it must never get a generated one."""
    if isinstance(body, dict):
        if isinstance(body.get("endpoint"), str):
            body |= {"endpoint": GIVEN["endpoint"], "pathStyle": True}
        if body.get("pathStyle") is False:
            body["pathStyle"] = True  # The bucket would become part of the host name.
        if isinstance(body.get("connection"), list):
            body["connection"] = []  # Its fields would be read by position.
        body = list(body.values())
    if isinstance(body, list):
        for part in body:
            keep_on_loopback(part)


def aim_at_real_things(case):
    for kind, name in re.findall(r"/([\w-]+)/\{(\w+)\}", case.path):
        if kind in GIVEN["things"] and kind != "files":
            case.path_parameters[name] = GIVEN["things"][kind]
