import type { CreatedKey } from "../api/schema";
import { CopyField } from "../kit/Copy";
import { Notice } from "../kit/Notice";
import { Snippets } from "./Snippets";

export function KeySecret({ created, bucket = "BUCKET" }: { created: CreatedKey; bucket?: string }) {
  return (
    <>
      <Notice tone="warning">Copy the secret now. It will not be shown again.</Notice>
      <CopyField label="Access key ID" value={created.accessKeyId} />
      <CopyField label="Secret access key" value={created.secretAccessKey} />
      <Snippets {...created} bucket={bucket} />
    </>
  );
}
