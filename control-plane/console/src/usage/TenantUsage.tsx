import { useQuery } from "@tanstack/react-query";
import { ChartColumn } from "lucide-react";
import { useState } from "react";
import { api, reply } from "../api/client";
import type { TenantUsage as Usage, UserDay } from "../api/schema";
import { Button } from "../kit/Button";
import { Section } from "../kit/Page";
import { Empty, Loaded } from "../kit/states";
import { Table } from "../kit/Table";
import { formatUtcDay, lastUtcDays } from "../text/time";
import { Allowances } from "./Allowances";
import { addCounts, TRAFFIC_COLUMNS, TrafficCharts } from "./TrafficCharts";

const DAYS = 30;
const ROWS_AT_FIRST = 10;

/** Without `tenantId`, one's own tenant. */
export function TenantUsage({ tenantId }: { tenantId?: string }) {
  const usage = useQuery({
    queryKey: ["usage", tenantId],
    queryFn: () => readUsage(tenantId),
    refetchInterval: ({ state }) => (state.data?.stored.counting ? 2000 : 30_000),
  });
  return (
    <Loaded query={usage}>
      {(usage) => (
        <>
          <Allowances usage={usage} />
          <Section title={`The last ${DAYS} days`} description="By days in UTC.">
            {usage.days.length > 0 ? (
              <Traffic rows={usage.days} />
            ) : (
              <div className="card">
                <Empty icon={ChartColumn} title="No requests yet" />
              </div>
            )}
          </Section>
        </>
      )}
    </Loaded>
  );
}

async function readUsage(id: string | undefined, cursor?: string): Promise<Usage> {
  const query = { from: lastUtcDays(DAYS)[0], limit: 1000, cursor };
  const usage = await reply(
    id
      ? api.GET("/api/admin/tenants/{id}/usage", { params: { path: { id }, query } })
      : api.GET("/api/me/usage", { params: { query } }),
  );
  const later = usage.nextCursor ? (await readUsage(id, usage.nextCursor)).days : [];
  return { ...usage, days: usage.days.concat(later) };
}

function Traffic({ rows }: { rows: UserDay[] }) {
  const [shown, setShown] = useState(ROWS_AT_FIRST);
  const series = lastUtcDays(DAYS).map((time) => ({
    time,
    ...addCounts(rows.filter(({ day }) => day === time)),
  }));
  return (
    <>
      <TrafficCharts series={series} interval="day" />
      <div className="card">
        <Table
          label="Traffic by user and day"
          rows={rows.slice(-shown).reverse()}
          rowKey={({ day, userId }) => `${day} ${userId}`}
          columns={[
            { title: "User", kind: "main", cell: ({ userName }) => userName ?? "A deleted user" },
            { title: "Day", cell: ({ day }) => formatUtcDay(day) },
            ...TRAFFIC_COLUMNS,
          ]}
        />
        {rows.length > shown && (
          <div className="card-foot">
            <Button onClick={() => setShown(shown + 50)}>Show more</Button>
          </div>
        )}
      </div>
    </>
  );
}
