import { Download, FileArchive, Link2, Trash2 } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import type { Bucket, FileEntry } from "../api/schema";
import { Button, IconButton } from "../kit/Button";
import { openDialog } from "../kit/dialogs";
import { Menu } from "../kit/Menu";
import { Table } from "../kit/Table";
import { announceFailure } from "../kit/toasts";
import { formatBytes } from "../text/bytes";
import { formatTime } from "../text/time";
import { DeleteDialog } from "./DeleteDialog";
import { EntryIcon } from "./EntryIcon";
import { LinkDialog } from "./LinkDialog";
import { download, folderAddress } from "./routes";

interface Props {
  bucket: Bucket;
  folder: string;
  entries: FileEntry[];
}

export function FileTable({ bucket, folder, entries }: Props) {
  const [keys, setKeys] = useState<string[]>([]);
  const selected = entries.filter(({ key }) => keys.includes(key));
  // A search can reach into folders below, and then the path there is part of the name.
  const nameOf = ({ key }: FileEntry) => key.slice(folder.length).replace(/\/$/, "") || "/";
  const save = (entries: FileEntry[]) => void download(bucket, entries).catch(announceFailure);
  const share = (entries: FileEntry[]) => openDialog(<LinkDialog bucket={bucket} entries={entries} />);
  const remove = (entries: FileEntry[]) => openDialog(<DeleteDialog bucket={bucket} entries={entries} />);

  const selectAll = (
    <input
      type="checkbox"
      aria-label="Select all on this page"
      checked={selected.length === entries.length}
      ref={(box) =>
        void (box && (box.indeterminate = selected.length > 0 && selected.length < entries.length))
      }
      onChange={({ target }) => setKeys(target.checked ? entries.map(({ key }) => key) : [])}
    />
  );
  const selectOne = (entry: FileEntry) => (
    <input
      type="checkbox"
      aria-label={`Select ${nameOf(entry)}`}
      checked={keys.includes(entry.key)}
      onChange={({ target }) =>
        setKeys(target.checked ? [...keys, entry.key] : keys.filter((key) => key !== entry.key))
      }
    />
  );
  const name = (entry: FileEntry) => (
    <span className="entry-name">
      <EntryIcon entry={entry} />
      {entry.type === "folder" ? (
        <Link href={folderAddress(bucket, entry.key)}>
          <bdi>{nameOf(entry)}</bdi>
        </Link>
      ) : (
        <bdi>{nameOf(entry)}</bdi>
      )}
    </span>
  );
  const controls = (entry: FileEntry) => (
    <>
      <IconButton icon={Download} label={`Download ${nameOf(entry)}`} onClick={() => save([entry])} />
      <Menu
        label={`Actions for ${nameOf(entry)}`}
        items={[
          { label: "Copy link", icon: Link2, run: () => share([entry]) },
          { label: "Delete", icon: Trash2, danger: true, run: () => remove([entry]) },
        ]}
      />
    </>
  );
  const isOneFile = selected.length === 1 && selected[0]?.type === "file";
  return (
    <div className="files">
      {selected.length > 0 && (
        <div className="selection" role="group" aria-label="Selection">
          <strong role="status">{selected.length} selected</strong>
          <Button tone="quiet" icon={isOneFile ? Download : FileArchive} onClick={() => save(selected)}>
            {isOneFile ? "Download" : "Download ZIP"}
          </Button>
          <Button tone="quiet" icon={Link2} onClick={() => share(selected)}>
            Copy link
          </Button>
          <Button tone="quiet" icon={Trash2} onClick={() => remove(selected)}>
            Delete
          </Button>
        </div>
      )}
      <Table
        label="Files"
        rows={entries}
        rowKey={({ key }) => key}
        columns={[
          { title: "Select", kind: "select", heading: selectAll, cell: selectOne },
          { title: "Name", kind: "main", cell: name },
          { title: "Size", kind: "number", cell: ({ type, size }) => type === "file" && formatBytes(size) },
          { title: "Modified", cell: ({ lastModified }) => lastModified && formatTime(lastModified) },
          { title: "Actions", kind: "controls", cell: controls },
        ]}
      />
    </div>
  );
}
