import { Upload } from "lucide-react";
import { useEffect, useState, type ReactNode } from "react";
import type { Bucket } from "../api/schema";
import { announceFailure } from "../kit/toasts";
import { fromDrop } from "./picking";
import { enqueue } from "./queue";

/** Takes files dropped anywhere in the window, where a near miss would make the browser open them. */
export function DropZone({
  bucket,
  folder,
  children,
}: {
  bucket: Bucket;
  folder: string;
  children: ReactNode;
}) {
  const [depth, setDepth] = useState(0);
  useEffect(() => {
    const listening = new AbortController();
    const on = (
      type: "dragenter" | "dragleave" | "dragover" | "drop",
      handle?: (data: DataTransfer) => void,
    ) => {
      const listener = (event: DragEvent) => {
        if (!event.dataTransfer?.types.includes("Files")) return;
        event.preventDefault();
        handle?.(event.dataTransfer);
      };
      addEventListener(type, listener, { signal: listening.signal });
    };
    on("dragover");
    on("dragenter", () => setDepth((depth) => depth + 1));
    on("dragleave", () => setDepth((depth) => Math.max(depth - 1, 0)));
    on("drop", (data) => {
      setDepth(0);
      fromDrop(data).then((files) => enqueue(bucket, folder, files), announceFailure);
    });
    return () => listening.abort();
  }, [bucket, folder]);
  return (
    <div className="section">
      {children}
      {depth > 0 && (
        <div className="drop-target">
          <span className="emblem">
            <Upload />
          </span>
          <strong>
            Drop to upload to {bucket.name}/{folder}
          </strong>
        </div>
      )}
    </div>
  );
}
