import type { ReactNode } from "react";
import type { TenantUsage } from "../api/schema";
import { formatBytes } from "../text/bytes";
import { relativeTime } from "../text/time";

/** What a tenant stores, against its quotas, and its rates. */
export function Allowances({ usage }: { usage: TenantUsage }) {
  const { stored, quotaBytes, quotaObjects, requestsPerSecond, bytesPerSecond } = usage;
  const count = (value: number) => value.toLocaleString();
  const counting = stored.counting
    ? "Counting…"
    : stored.countedAt
      ? `Counted ${relativeTime(stored.countedAt)}`
      : "Not counted yet";
  return (
    <div className="tiles">
      <Quota title="Stored" used={stored.bytes} quota={quotaBytes} format={formatBytes} note={counting} />
      <Quota title="Objects" used={stored.objects} quota={quotaObjects} format={count} note={counting} />
      <Tile
        title="Request limit"
        figure={requestsPerSecond === null ? "None" : `${count(requestsPerSecond)}/s`}
      />
      <Tile
        title="Bandwidth limit"
        figure={bytesPerSecond === null ? "None" : `${formatBytes(bytesPerSecond)}/s`}
      />
    </div>
  );
}

interface QuotaProps {
  title: string;
  used: number;
  quota: number | null;
  format: (value: number) => string;
  note: string;
}

function Quota({ title, used, quota, format, note }: QuotaProps) {
  if (quota === null)
    return (
      <Tile title={title} figure={format(used)}>
        <span className="hint">No quota. {note}</span>
      </Tile>
    );
  const share = quota === 0 ? 1 : used / quota;
  return (
    <Tile title={title} figure={format(used)}>
      <progress
        aria-label={`${title}, of the quota`}
        value={share}
        className={share >= 1 ? "bad" : share >= 0.8 ? "warning" : undefined}
      />
      <span className="hint">
        {Math.floor(share * 100)}% of {format(quota)}
      </span>
    </Tile>
  );
}

function Tile({ title, figure, children }: { title: string; figure: string; children?: ReactNode }) {
  return (
    <div className="card tile" role="group" aria-label={title}>
      <span className="muted">{title}</span>
      <strong className="figure">{figure}</strong>
      {children}
    </div>
  );
}
