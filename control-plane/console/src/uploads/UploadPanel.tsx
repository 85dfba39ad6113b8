import { ChevronDown, ChevronUp, CircleCheck, RotateCw, X } from "lucide-react";
import { useState } from "react";
import { Button, IconButton } from "../kit/Button";
import { useStore } from "../store";
import { formatBytes } from "../text/bytes";
import { counted, sentence } from "../text/words";
import { cancel, clearUploads, isActive, replace, retry, uploads, type Upload } from "./queue";

const MAX_ROWS = 50;
/** What needs the user comes first. */
const ORDER: Upload["state"][] = ["exists", "failed", "sending", "waiting", "cancelled", "done"];

export function UploadPanel() {
  const all = useStore(uploads);
  const [open, setOpen] = useState(true);
  if (all.length === 0) return null;
  const inState = (state: Upload["state"]) => all.filter((upload) => upload.state === state);
  const [active, failed, existing, done] = [
    all.filter(isActive),
    inState("failed"),
    inState("exists"),
    inState("done"),
  ];
  const sum = (amount: (upload: Upload) => number) =>
    [...active, ...done].reduce((total, upload) => total + amount(upload), 0);
  const summary =
    active.length > 0
      ? `Uploading ${counted(active.length, "file")}`
      : `Uploaded ${done.length < all.length ? `${done.length} of ` : ""}${counted(all.length, "file")}`;
  return (
    <section className="uploads" aria-label="Uploads">
      <div className="uploads-heading">
        <strong role="status">{summary}</strong>
        {active.length > 0 && (
          <Button tone="quiet" onClick={() => cancel(active)}>
            Cancel all
          </Button>
        )}
        <IconButton
          icon={open ? ChevronDown : ChevronUp}
          label={open ? "Hide the list" : "Show the list"}
          onClick={() => setOpen(!open)}
        />
        {active.length === 0 && <IconButton icon={X} label="Dismiss uploads" onClick={clearUploads} />}
      </div>
      {active.length > 0 && (
        <progress
          aria-label="All uploads"
          value={sum(({ sent }) => sent)}
          max={sum(({ file }) => file.size) || 1}
        />
      )}
      {open && (
        <ul tabIndex={0} aria-label="Files to upload">
          {ORDER.flatMap(inState)
            .slice(0, MAX_ROWS)
            .map((upload) => (
              <UploadRow key={upload.id} upload={upload} />
            ))}
          {all.length > MAX_ROWS && (
            <li className="hint">and {(all.length - MAX_ROWS).toLocaleString()} more</li>
          )}
        </ul>
      )}
      {(failed.length > 1 || existing.length > 1) && (
        <div className="card-foot">
          {failed.length > 1 && <Button onClick={() => retry(failed)}>Retry all</Button>}
          {existing.length > 1 && <Button onClick={() => replace(existing)}>Replace all</Button>}
        </div>
      )}
    </section>
  );
}

function UploadRow({ upload }: { upload: Upload }) {
  const { key, file, state, sent, error = "" } = upload;
  const note = {
    waiting: "Waiting",
    sending: `${formatBytes(sent)} of ${formatBytes(file.size)}`,
    exists: "A file of this name exists.",
    failed: sentence(error),
    cancelled: "Cancelled",
    done: formatBytes(file.size),
  }[state];
  return (
    <li>
      <div>
        <div className="clipped" title={key}>
          {key}
        </div>
        {state === "sending" && <progress aria-label={key} value={sent} max={file.size || 1} />}
        <div className={state === "failed" ? "hint bad" : "hint"}>{note}</div>
      </div>
      {state === "exists" && (
        <Button aria-label={`Replace ${key}`} onClick={() => replace([upload])}>
          Replace
        </Button>
      )}
      {(isActive(upload) || state === "exists") && (
        <IconButton icon={X} label={`Cancel ${key}`} onClick={() => cancel([upload])} />
      )}
      {(state === "failed" || state === "cancelled") && (
        <IconButton icon={RotateCw} label={`Retry ${key}`} onClick={() => retry([upload])} />
      )}
      {state === "done" && <CircleCheck className="good" role="img" aria-label="Done" />}
    </li>
  );
}
