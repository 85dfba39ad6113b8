// Round-trips a file through a bucket with the SDK's defaults: BUCKET FILE.
// The endpoint and the key come from the usual AWS_* variables.

import assert from "node:assert/strict";
import { createReadStream, readFileSync } from "node:fs";
import { argv } from "node:process";

import { GetObjectCommand, PutObjectCommand, S3 } from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";

const [Bucket, file] = argv.slice(2);
const content = readFileSync(file);
const client = new S3();
const [whole, parts, presigned] = ["js/whole + ü%.bin", "js/parts.bin", "js/presigned.bin"];

await client.putObject({ Bucket, Key: whole, Body: createReadStream(file) });
await new Upload({ client, params: { Bucket, Key: parts, Body: createReadStream(file) } }).done();
for (const Key of [whole, parts]) {
  const { Body } = await client.getObject({ Bucket, Key });
  assert.ok(content.equals(await Body.transformToByteArray()), `${Key} came back changed`);
}

const presign = (Command) => getSignedUrl(client, new Command({ Bucket, Key: presigned }));
const put = await fetch(await presign(PutObjectCommand), { method: "PUT", body: "by link" });
assert.equal(put.status, 200, await put.text());
assert.equal(await (await fetch(await presign(GetObjectCommand))).text(), "by link");

await client.deleteObjects({ Bucket, Delete: { Objects: [{ Key: presigned }] } });
const { Contents } = await client.listObjectsV2({ Bucket });
assert.deepEqual(Contents.map(({ Key }) => Key), [parts, whole]);
