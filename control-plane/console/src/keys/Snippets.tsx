import { useState } from "react";
import { CopyButton } from "../kit/Copy";
import { Segments } from "../kit/Segments";

export interface Access {
  endpoint: string;
  accessKeyId: string;
  secretAccessKey: string;
  bucket: string;
}

const SNIPPETS = {
  "AWS CLI": (access: Access) => `export AWS_ACCESS_KEY_ID='${access.accessKeyId}'
export AWS_SECRET_ACCESS_KEY='${access.secretAccessKey}'
export AWS_DEFAULT_REGION=us-east-1

aws --endpoint-url '${access.endpoint}' s3 ls s3://${access.bucket}`,

  rclone: (access: Access) => `rclone config create postern s3 provider=Other \\
  endpoint='${access.endpoint}' \\
  access_key_id='${access.accessKeyId}' \\
  secret_access_key='${access.secretAccessKey}'

rclone ls postern:${access.bucket}`,

  boto3: (access: Access) => `import boto3

s3 = boto3.client(
    "s3",
    endpoint_url="${access.endpoint}",
    region_name="us-east-1",
    aws_access_key_id="${access.accessKeyId}",
    aws_secret_access_key="${access.secretAccessKey}",
)
for item in s3.list_objects_v2(Bucket="${access.bucket}").get("Contents", []):
    print(item["Key"])`,

  JavaScript: (access: Access) => `import { ListObjectsV2Command, S3Client } from "@aws-sdk/client-s3";

const s3 = new S3Client({
  endpoint: "${access.endpoint}",
  region: "us-east-1",
  forcePathStyle: true,
  credentials: {
    accessKeyId: "${access.accessKeyId}",
    secretAccessKey: "${access.secretAccessKey}",
  },
});
const page = await s3.send(new ListObjectsV2Command({ Bucket: "${access.bucket}" }));
for (const item of page.Contents ?? []) console.log(item.Key);`,
};

type Client = keyof typeof SNIPPETS;

const CLIENTS = (Object.keys(SNIPPETS) as Client[]).map((client) => [client, client] as const);

export function Snippets(access: Access) {
  const [client, setClient] = useState<Client>("AWS CLI");
  const snippet = SNIPPETS[client](access);
  return (
    <div className="snippet">
      <div className="row spread">
        <Segments label="Client" options={CLIENTS} value={client} onChange={setClient} />
        <CopyButton text={snippet} label="Copy snippet" />
      </div>
      <pre tabIndex={0} role="group" aria-label="Snippet">
        {snippet}
      </pre>
    </div>
  );
}
