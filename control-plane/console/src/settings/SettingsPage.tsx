import { Route, Switch } from "wouter";
import { api, reply } from "../api/client";
import { useList, useOwnBuckets } from "../api/queries";
import { AuditFilters, useAuditFilter } from "../audit/AuditFilters";
import { AuditTable } from "../audit/AuditTable";
import { ConnectionsSection } from "../connections/ConnectionsSection";
import { KeysSection } from "../keys/KeysSection";
import { Page, Tabs } from "../kit/Page";
import { TenantUsage } from "../usage/TenantUsage";
import { Account } from "./Account";

const TABS: [string, string][] = [
  ["/settings", "Account"],
  ["/settings/keys", "Keys"],
  ["/settings/connections", "Connections"],
  ["/settings/usage", "Usage"],
  ["/settings/activity", "Activity"],
];

export function SettingsPage() {
  const bucket = useOwnBuckets().data?.[0]?.name;
  return (
    <Page title="Settings">
      <Tabs label="Settings" tabs={TABS} />
      <Switch>
        <Route path="/settings/keys">
          <KeysSection bucket={bucket} />
        </Route>
        <Route path="/settings/connections">
          <ConnectionsSection owner="me" />
        </Route>
        <Route path="/settings/usage">
          <TenantUsage />
        </Route>
        <Route path="/settings/activity" component={Activity} />
        <Route component={Account} />
      </Switch>
    </Page>
  );
}

function Activity() {
  const filter = useAuditFilter().own;
  const records = useList(["activity", filter], (page) =>
    reply(api.GET("/api/me/activity", { params: { query: { ...filter, ...page } } })),
  );
  return (
    <div className="section">
      <AuditFilters everyone={false} />
      <AuditTable records={records} everyone={false} />
    </div>
  );
}
