import type { Run, Task } from "../api/schema";
import { Badge } from "./Notice";

const STATUSES = {
  queued: ["neutral", "Queued"],
  running: ["neutral", "Running"],
  succeeded: ["good", "Succeeded"],
  failed: ["bad", "Failed"],
} as const;

export function isUnderWay(work: Run | Task | null | undefined): boolean {
  return work?.status === "queued" || work?.status === "running";
}

export function WorkStatus({ work }: { work: Run | Task }) {
  const [tone, words] = work.nextAttemptAt ? (["warning", "Will retry"] as const) : STATUSES[work.status];
  return <Badge tone={tone}>{words}</Badge>;
}
