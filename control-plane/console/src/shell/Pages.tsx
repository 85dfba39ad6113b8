import { Compass } from "lucide-react";
import { Link, Redirect, Route, Switch } from "wouter";
import { AuditPage } from "../admin/AuditPage";
import { OverviewPage } from "../admin/OverviewPage";
import { StoragePage } from "../admin/StoragePage";
import { TenantPage } from "../admin/TenantPage";
import { TenantsPage } from "../admin/TenantsPage";
import { UserPage } from "../admin/UserPage";
import { ServiceAccountsPage, UsersPage } from "../admin/UsersPage";
import { VolumesPage } from "../admin/VolumesPage";
import { BucketPage } from "../buckets/BucketPage";
import { ExportPage } from "../exports/ExportPage";
import { ExportsPage } from "../exports/ExportsPage";
import { Page } from "../kit/Page";
import { Empty } from "../kit/states";
import { SettingsPage } from "../settings/SettingsPage";
import { TaskPage } from "../tasks/TaskPage";
import { TasksPage } from "../tasks/TasksPage";
import { Home } from "../welcome/Home";
import { useProfile } from "./profile";

/** A new first segment also goes into `SECTIONS` in control-plane/src/console.rs. */
export function Pages() {
  const isAdministrator = useProfile().role === "admin";
  return (
    <Switch>
      <Route path="/" component={Home} />
      <Route path="/sign-in">
        <Redirect to="/" replace />
      </Route>
      <Route path="/buckets/:name/:tab?">{({ name }) => <BucketPage key={name} name={name} />}</Route>
      <Route path="/exports" component={ExportsPage} />
      <Route path="/exports/:id">{({ id }) => <ExportPage key={id} id={id} />}</Route>
      <Route path="/settings/:tab?" component={SettingsPage} />
      {isAdministrator && (
        <>
          <Route path="/admin" component={OverviewPage} />
          <Route path="/admin/users" component={UsersPage} />
          <Route path="/admin/users/:id">{({ id }) => <UserPage key={id} id={id} />}</Route>
          <Route path="/admin/service-accounts" component={ServiceAccountsPage} />
          <Route path="/admin/service-accounts/:id">{({ id }) => <UserPage key={id} id={id} />}</Route>
          <Route path="/admin/tenants" component={TenantsPage} />
          <Route path="/admin/tenants/:id">{({ id }) => <TenantPage key={id} id={id} />}</Route>
          <Route path="/admin/storage" component={StoragePage} />
          <Route path="/admin/volumes" component={VolumesPage} />
          <Route path="/admin/tasks" component={TasksPage} />
          <Route path="/admin/tasks/:id">{({ id }) => <TaskPage key={id} id={id} />}</Route>
          <Route path="/admin/audit" component={AuditPage} />
        </>
      )}
      <Route component={NotFound} />
    </Switch>
  );
}

function NotFound() {
  return (
    <Page title="Page not found">
      <div className="card">
        <Empty
          icon={Compass}
          title="There is nothing at this address"
          text="It may be mistyped, or meant for administrators."
          action={
            <Link href="/" className="button plain">
              Go to your files
            </Link>
          }
        />
      </div>
    </Page>
  );
}
