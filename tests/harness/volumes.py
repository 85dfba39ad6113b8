"""Volumes and the tasks that erase them."""

from .waiting import wait_until


def volumes(server, tenant_id, **query):
    return server.admin.items("volumes", tenantId=tenant_id, **query)


def finished(server, reply):
    """The task that a 202 stands for, once it has ended."""
    assert reply.status_code == 202, reply.text

    def ended():
        task = server.admin.get(f"tasks/{reply.json()['id']}")
        return task["finishedAt"] and task

    return wait_until(ended, "the task's end")


def erase_volume(server, volume):
    task = finished(server, server.admin.request("POST", f"volumes/{volume['id']}/erasure"))
    assert task["status"] == "succeeded", task
    return task["result"]


def erase_tenant(server, tenant_id):
    confirmation = {"confirm": server.admin.get(f"tenants/{tenant_id}")["name"]}
    task = finished(server, server.admin.request("POST", f"tenants/{tenant_id}/erasure", confirmation))
    assert task["status"] == "succeeded", task
    return task["result"]


def stored(server, tenant_id):
    """The tenant's bytes and objects, by a new count."""
    count = server.admin.post(f"tenants/{tenant_id}/recount")
    assert not count["counting"]
    return count["bytes"], count["objects"]


def listed(s3, bucket):
    return [item["Key"] for item in s3.list_objects_v2(Bucket=bucket).get("Contents", [])]


def begin_upload(s3, bucket, key, body=b"part"):
    place = {"Bucket": bucket, "Key": key}
    place["UploadId"] = s3.create_multipart_upload(**place)["UploadId"]
    s3.upload_part(**place, PartNumber=1, Body=body)
    return place
