import { ApiError, isForbidden } from "../api/problem";
import type { Bucket } from "../api/schema";
import { authorized } from "../api/session";
import { listFiles } from "../files/routes";

export interface Transfer {
  bucket: Bucket;
  key: string;
  file: File;
}

/** Someone who may upload but not list cannot be told, and goes ahead. */
export async function wouldReplace({ bucket, key }: Transfer): Promise<boolean> {
  try {
    return (await listFiles(bucket, { prefix: key, pageSize: 1 })).items[0]?.key === key;
  } catch (error) {
    if (isForbidden(error)) return false;
    throw error;
  }
}

/** The browser streams the file from disk. Only XMLHttpRequest reports how far it is. */
export async function send(
  { bucket, key, file }: Transfer,
  signal: AbortSignal,
  onProgress: (sent: number) => void,
) {
  const reply = await authorized(
    (authorization) =>
      new Promise<XMLHttpRequest>((resolve, reject) => {
        signal.throwIfAborted();
        const request = new XMLHttpRequest();
        request.open("POST", `/api/me/buckets/${bucket.id}/files?key=${encodeURIComponent(key)}`);
        request.setRequestHeader("Authorization", authorization);
        request.responseType = "json";
        request.upload.onprogress = ({ loaded }) => onProgress(loaded);
        request.onload = () => resolve(request);
        request.onerror = request.onabort = () => reject(new Error("the transfer broke off"));
        signal.addEventListener("abort", () => request.abort());
        request.send(file);
      }),
  );
  if (reply.status !== 201) throw ApiError.fromReply(reply.status, reply.response);
}
