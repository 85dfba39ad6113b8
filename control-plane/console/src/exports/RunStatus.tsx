import type { Run } from "../api/schema";
import { Badge } from "../kit/Notice";

const STATUSES = {
  queued: ["neutral", "Queued"],
  running: ["neutral", "Running"],
  succeeded: ["good", "Succeeded"],
  failed: ["bad", "Failed"],
} as const;

export function isUnderWay(run: Run | null | undefined): boolean {
  return run?.status === "queued" || run?.status === "running";
}

export function RunStatus({ run }: { run: Run }) {
  const [tone, words] = run.nextAttemptAt ? (["warning", "Will retry"] as const) : STATUSES[run.status];
  return <Badge tone={tone}>{words}</Badge>;
}
