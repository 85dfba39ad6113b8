import {
  File,
  FileArchive,
  FileCode,
  FileImage,
  FilePlay,
  FileSpreadsheet,
  FileText,
  Folder,
} from "lucide-react";
import type { FileEntry } from "../api/schema";

const KINDS = [
  [/\.(png|jpe?g|gif|webp|avif|svg|heic)$/i, FileImage],
  [/\.(mp[34]|mov|mkv|webm|wav|flac|ogg)$/i, FilePlay],
  [/\.(zip|gz|tgz|tar|zst|xz|7z)$/i, FileArchive],
  [/\.(csv|tsv|xlsx?|ods|parquet)$/i, FileSpreadsheet],
  [/\.(jsonl?|ya?ml|toml|xml|html|sql)$/i, FileCode],
  [/\.(txt|md|pdf|docx?|odt|log)$/i, FileText],
] as const;

export function EntryIcon({ entry }: { entry: FileEntry }) {
  if (entry.type === "folder") return <Folder className="folder" />;
  const [, Icon = File] = KINDS.find(([ending]) => ending.test(entry.name)) ?? [];
  return <Icon />;
}
