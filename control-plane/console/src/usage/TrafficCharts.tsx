import type { TrafficCounts, TrafficPoint } from "../api/schema";
import type { Column } from "../kit/Table";
import { formatBytes } from "../text/bytes";
import { formatUtcDay } from "../text/time";
import { shortCount } from "../text/words";
import { BarChart } from "./BarChart";

const MEASURES = [
  ["requests", "Requests", shortCount],
  ["errors", "Errors", shortCount],
  ["bytesIn", "Uploaded", formatBytes],
  ["bytesOut", "Downloaded", formatBytes],
] as const;

export const TRAFFIC_COLUMNS = MEASURES.map(([measure, title, format]): Column<TrafficCounts> => ({
  title,
  kind: "number",
  cell: (counts) => format(counts[measure]),
}));

export function addCounts(rows: TrafficCounts[]): TrafficCounts {
  const sum = { requests: 0, errors: 0, bytesIn: 0, bytesOut: 0 };
  for (const row of rows) for (const [measure] of MEASURES) sum[measure] += row[measure];
  return sum;
}

export function TrafficCharts({ series, interval }: { series: TrafficPoint[]; interval: "hour" | "day" }) {
  const label = (time: string) =>
    interval === "day"
      ? formatUtcDay(time)
      : new Date(time).toLocaleString(undefined, { weekday: "short", hour: "numeric", minute: "2-digit" });
  return (
    <div className="pair">
      {MEASURES.map(([measure, title, format]) => (
        <BarChart
          key={measure}
          title={title}
          format={format}
          tone={measure === "errors" ? "bad" : undefined}
          bars={series.map((point) => ({ label: label(point.time), value: point[measure] }))}
        />
      ))}
    </div>
  );
}
