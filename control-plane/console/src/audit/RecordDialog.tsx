import type { AuditRecord, Outcome } from "../api/schema";
import { CopyButton } from "../kit/Copy";
import { Dialog } from "../kit/dialogs";
import { Badge } from "../kit/Notice";
import { Facts } from "../kit/Page";
import { formatBytes } from "../text/bytes";
import { formatTime } from "../text/time";

const OUTCOMES = { ok: ["good", "OK"], denied: ["warning", "Denied"], failed: ["bad", "Failed"] } as const;

export function OutcomeBadge({ outcome }: { outcome: Outcome }) {
  const [tone, words] = OUTCOMES[outcome];
  return <Badge tone={tone}>{words}</Badge>;
}

export function actorOf({ userEmail, userId, operation, outcome }: AuditRecord): string {
  return (
    userEmail ?? userId ?? (operation === "admin" && outcome === "ok" ? "The operator" : "Not signed in")
  );
}

export function RecordDialog({ record }: { record: AuditRecord }) {
  const code = (text: string | null) => text && <code>{text}</code>;
  const bytes = (count: number) => count > 0 && formatBytes(count);
  return (
    <Dialog wide title={record.action} description={formatTime(record.time, "medium")}>
      <Facts
        facts={{
          Outcome: (
            <>
              <OutcomeBadge outcome={record.outcome} /> {record.status || ""} {record.errorCode}
            </>
          ),
          Detail: record.detail,
          Repeats: record.count > 1 && record.count,
          User: actorOf(record),
          "Access key": code(record.accessKeyId),
          Bucket: record.bucket,
          Key: record.key,
          "Copied from": record.sourceKey && `${record.sourceBucket}/${record.sourceKey}`,
          Received: bytes(record.bytesIn),
          Sent: bytes(record.bytesOut),
          Duration: `${record.durationMs.toLocaleString(undefined, { maximumFractionDigits: 1 })} ms`,
          Address: record.address,
          Client: record.userAgent,
          Backend: record.endpoint,
          "Tenant ID": code(record.tenantId),
          "Request ID": code(record.requestId),
          Node: record.node,
        }}
      />
      <div className="actions">
        <CopyButton worded label="Copy as JSON" text={JSON.stringify(record, null, 2)} />
      </div>
    </Dialog>
  );
}
