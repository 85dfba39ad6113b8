import { useState } from "react";
import type { Bucket, FileEntry } from "../api/schema";
import { copyText } from "../kit/Copy";
import { Dialog } from "../kit/dialogs";
import { SelectField, TextField, type Options } from "../kit/fields";
import { Form, type Values } from "../kit/Form";
import { Notice } from "../kit/Notice";
import { makeLink } from "./routes";

const LIFETIMES: Options = [
  [1800, "30 minutes"],
  [14_400, "4 hours"],
  [86_400, "A day"],
  [604_800, "7 days"],
];

export function LinkDialog({ bucket, entries }: { bucket: Bucket; entries: FileEntry[] }) {
  const [link, setLink] = useState<{ address: string; copied: boolean }>();
  async function copy(values: Values) {
    const { downloadUrl } = await makeLink(bucket, entries, Number(values.text("expiresIn")));
    // Some browsers refuse the clipboard once a request has come between it and the click.
    const copied = await copyText(downloadUrl).then(
      () => true,
      () => false,
    );
    setLink({ address: downloadUrl, copied });
  }
  return (
    <Dialog
      title="Copy a download link"
      description="Anyone who has it can download, until it expires or you sign out."
    >
      <Form action="Copy link" submit={copy}>
        <SelectField
          label="Works for"
          name="expiresIn"
          options={LIFETIMES}
          onChange={() => setLink(undefined)}
        />
        {link && (
          <TextField
            label="Address"
            name="address"
            readOnly
            value={link.address}
            onFocus={({ target }) => target.select()}
          />
        )}
        {link && (
          <Notice tone={link.copied ? "good" : "neutral"}>
            {link.copied ? "The link is on your clipboard." : "Copy the link from the field above."}
          </Notice>
        )}
      </Form>
    </Dialog>
  );
}
