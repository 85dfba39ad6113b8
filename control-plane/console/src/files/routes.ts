import { withQuery } from "../address";
import { api, byId, reply } from "../api/client";
import type { Bucket, FailedDeletion, FileEntry, NewLink } from "../api/schema";
import { saveFrom } from "../kit/saving";

export function folderAddress(bucket: Bucket, folder: string): string {
  return withQuery(`/buckets/${bucket.name}`, { folder });
}

export function listFiles(bucket: Bucket, query: { prefix: string; page?: number; pageSize: number }) {
  return reply(api.GET("/api/me/buckets/{id}/files", { params: { path: { id: bucket.id }, query } }));
}

/** One file goes as itself, anything else as a ZIP. */
export function makeLink(bucket: Bucket, entries: FileEntry[], expiresIn?: number) {
  const [first, ...others] = entries;
  const target: NewLink =
    first?.type === "file" && others.length === 0
      ? { key: first.key }
      : { keys: entries.map(({ key }) => key) };
  return reply(
    api.POST("/api/me/buckets/{id}/links", { ...byId(bucket.id), body: { ...target, expiresIn } }),
  );
}

export async function download(bucket: Bucket, entries: FileEntry[]) {
  saveFrom((await makeLink(bucket, entries)).path);
}

/** The server empties folders a batch at a time. Returns what it could not delete. */
export async function deleteEntries(
  bucket: Bucket,
  entries: FileEntry[],
  signal: AbortSignal,
  onProgress: (deleted: number) => void,
): Promise<FailedDeletion[]> {
  const body = { keys: entries.map(({ key }) => key) };
  for (let total = 0; ;) {
    signal.throwIfAborted();
    const { deleted, failures, more } = await reply(
      api.POST("/api/me/buckets/{id}/deletions", { ...byId(bucket.id), body }),
    );
    onProgress((total += deleted));
    if (!more || failures.length > 0) return failures;
  }
}
