import { queryClient } from "../api/queries";
import type { Bucket } from "../api/schema";
import { signedInUserId } from "../api/session";
import { createStore } from "../store";
import type { PickedFile } from "./picking";
import { send, wouldReplace, type Transfer } from "./transfer";

/** Leaves some of the browser's six connections to the rest of the console. */
const AT_ONCE = 3;
const REFRESH_MS = 500;

export interface Upload extends Transfer {
  id: number;
  /** `exists`: a file has this name, and the user has yet to say whether to replace it. */
  state: "waiting" | "sending" | "exists" | "failed" | "cancelled" | "done";
  sent: number;
  mayReplace?: boolean;
  error?: string;
}

export const uploads = createStore<Upload[]>([]);
const running = new Map<number, AbortController>();
let lastId = 0;
let refresh: ReturnType<typeof setTimeout> | undefined;

signedInUserId.subscribe(clearUploads);
addEventListener("beforeunload", (event) => uploads.get().some(isActive) && event.preventDefault());

export function isActive({ state }: Upload): boolean {
  return state === "waiting" || state === "sending";
}

export function enqueue(bucket: Bucket, folder: string, files: PickedFile[]) {
  const added = files.map(({ path, file }): Upload => ({
    id: ++lastId,
    bucket,
    key: folder + path,
    file,
    state: "waiting",
    sent: 0,
  }));
  const earlier = uploads.get();
  uploads.set([...(earlier.every(({ state }) => state === "done") ? [] : earlier), ...added]);
  startWaiting();
}

export function cancel(chosen: Upload[]) {
  update(chosen, { state: "cancelled", sent: 0 });
  chosen.forEach(({ id }) => running.get(id)?.abort());
}

export function retry(chosen: Upload[]) {
  update(chosen, { state: "waiting", sent: 0 });
  startWaiting();
}

export function replace(chosen: Upload[]) {
  update(chosen, { mayReplace: true });
  retry(chosen);
}

export function clearUploads() {
  uploads.set([]);
  running.forEach((controller) => controller.abort());
}

function update(chosen: Upload[], change: Partial<Upload>) {
  const ids = new Set(chosen.map(({ id }) => id));
  uploads.set(uploads.get().map((upload) => (ids.has(upload.id) ? { ...upload, ...change } : upload)));
}

function startWaiting() {
  for (const upload of uploads.get()) {
    if (running.size >= AT_ONCE) return;
    if (upload.state === "waiting" && !running.has(upload.id)) void run(upload);
  }
}

async function run(upload: Upload) {
  const controller = new AbortController();
  const report = (change: Partial<Upload>) => controller.signal.aborted || update([upload], change);
  running.set(upload.id, controller);
  report({ state: "sending" });
  try {
    if (!upload.mayReplace && (await wouldReplace(upload))) return report({ state: "exists" });
    await send(upload, controller.signal, (sent) => report({ sent }));
    report({ state: "done", sent: upload.file.size });
    refreshListings();
  } catch (error) {
    report({ state: "failed", sent: 0, error: (error as Error).message });
  } finally {
    running.delete(upload.id);
    startWaiting();
  }
}

/** Many small files would otherwise cost a listing each. */
function refreshListings() {
  refresh ??= setTimeout(() => {
    refresh = undefined;
    void queryClient.invalidateQueries({ queryKey: ["files"] });
  }, REFRESH_MS);
}
