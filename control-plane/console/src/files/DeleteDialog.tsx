import { useEffect, useRef, useState } from "react";
import { refreshAll } from "../api/queries";
import type { Bucket, FileEntry } from "../api/schema";
import { FormDialog } from "../kit/dialogs";
import { announce } from "../kit/toasts";
import { counted } from "../text/words";
import { EntryIcon } from "./EntryIcon";
import { deleteEntries } from "./routes";

export function DeleteDialog({ bucket, entries }: { bucket: Bucket; entries: FileEntry[] }) {
  const [deleted, setDeleted] = useState(0);
  const running = useRef<AbortController>(null);
  // Closing the dialog stops a large folder's deletion after the batch that is under way.
  useEffect(() => () => running.current?.abort(), []);

  async function remove() {
    running.current = new AbortController();
    const failures = await deleteEntries(bucket, entries, running.current.signal, setDeleted).finally(
      () => void refreshAll(),
    );
    const [first] = failures;
    if (first)
      throw new Error(
        `${counted(failures.length, "file")} could not be deleted. ${first.key}: ${first.detail}`,
      );
    announce(`Deleted ${counted(entries.length, "item")}`);
  }
  const hasFolder = entries.some(({ type }) => type === "folder");
  return (
    <FormDialog
      title={`Delete ${counted(entries.length, "item")}?`}
      tone="danger"
      action="Delete"
      submit={remove}
      description={`${hasFolder ? "Folders go with everything in them. " : ""}This cannot be undone.`}
    >
      <ul className="inset">
        {entries.map((entry) => (
          <li key={entry.key} className="entry-name">
            <EntryIcon entry={entry} />
            <bdi>{entry.name}</bdi>
          </li>
        ))}
      </ul>
      {deleted > 0 && (
        <p role="status" className="muted">
          {counted(deleted, "file")} deleted so far
        </p>
      )}
    </FormDialog>
  );
}
