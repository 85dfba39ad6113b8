import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { ChartColumn } from "lucide-react";
import { Link } from "wouter";
import { useAddressQuery } from "../address";
import { api, reply } from "../api/client";
import type { TenantTraffic } from "../api/schema";
import { Page, Section } from "../kit/Page";
import { Segments } from "../kit/Segments";
import { Empty, Loaded } from "../kit/states";
import { Table } from "../kit/Table";
import { lastUtcDays } from "../text/time";
import { TRAFFIC_COLUMNS, TrafficCharts } from "../usage/TrafficCharts";
import { TenantSelect } from "./TenantSelect";

const PERIODS = [
  ["1", "24 hours"],
  ["7", "7 days"],
  ["30", "30 days"],
  ["90", "90 days"],
] as const;

export function OverviewPage() {
  const [{ days: given, tenant }, change] = useAddressQuery();
  const [days] = PERIODS.find(([days]) => days === given) ?? PERIODS[0];
  const usage = useQuery({
    queryKey: ["overview", days, tenant],
    async queryFn() {
      const query =
        days === "1"
          ? ({ interval: "hour" } as const)
          : ({ interval: "day", from: lastUtcDays(Number(days))[0] } as const);
      return {
        ...query,
        ...(await reply(api.GET("/api/admin/usage", { params: { query: { ...query, tenantId: tenant } } }))),
      };
    },
    placeholderData: keepPreviousData,
    refetchInterval: 30_000,
  });
  const filters = (
    <>
      <TenantSelect value={tenant} onChange={(tenant) => change({ tenant })} />
      <Segments label="Period" options={PERIODS} value={days} onChange={(days) => change({ days })} />
    </>
  );
  return (
    <Page title="Overview" description="Requests to storage, from clients and the console." actions={filters}>
      <Loaded query={usage}>
        {({ series, tenants, interval }) => (
          <>
            <TrafficCharts series={series} interval={interval} />
            <Section
              title="By tenant"
              description={tenants.length >= 100 && "The hundred with the most requests."}
            >
              <div className="card">
                <ByTenant tenants={tenants} />
              </div>
            </Section>
          </>
        )}
      </Loaded>
    </Page>
  );
}

function ByTenant({ tenants }: { tenants: TenantTraffic[] }) {
  if (tenants.length === 0) {
    return (
      <Empty
        icon={ChartColumn}
        title="No requests in this period"
        text="They show here shortly after they are made."
      />
    );
  }
  const total = tenants.reduce((sum, { requests }) => sum + requests, 0);
  return (
    <Table
      label="Traffic by tenant"
      rows={tenants}
      rowKey={({ tenantId }) => tenantId}
      columns={[
        {
          title: "Tenant",
          kind: "main",
          cell: ({ tenantId, name }) =>
            name === null ? "A deleted tenant" : <Link href={`/admin/tenants/${tenantId}`}>{name}</Link>,
        },
        {
          title: "Share of requests",
          kind: "minor",
          cell: ({ requests }) => (
            <progress aria-label="Share of requests" value={requests} max={total || 1} />
          ),
        },
        ...TRAFFIC_COLUMNS,
      ]}
    />
  );
}
