import {
  Bot,
  Boxes,
  Building2,
  CalendarClock,
  ChartColumn,
  Database,
  HardDrive,
  ListChecks,
  LogOut,
  Plus,
  ScrollText,
  Settings,
  Users,
  type LucideIcon,
} from "lucide-react";
import { Link, useLocation } from "wouter";
import { navigate } from "wouter/use-browser-location";
import { api, reply } from "../api/client";
import { isForbidden } from "../api/problem";
import { useOwnBuckets } from "../api/queries";
import { endSession } from "../api/session";
import { addOwnBucket } from "../buckets/NewBucketDialog";
import { Button, IconButton } from "../kit/Button";
import { Loading } from "../kit/states";
import { Titled } from "../kit/Table";
import { announceFailure } from "../kit/toasts";
import { Brand } from "./Brand";
import { useProfile } from "./profile";

type Destination = [to: string, label: string, icon: LucideIcon];

const OWN: Destination[] = [
  ["/exports", "Exports", CalendarClock],
  ["/settings", "Settings", Settings],
];

const ADMINISTRATION: Destination[] = [
  ["/admin", "Overview", ChartColumn],
  ["/admin/users", "Users", Users],
  ["/admin/service-accounts", "Service accounts", Bot],
  ["/admin/tenants", "Tenants", Building2],
  ["/admin/storage", "Storage", HardDrive],
  ["/admin/volumes", "Volumes", Boxes],
  ["/admin/tasks", "Tasks", ListChecks],
  ["/admin/audit", "Audit log", ScrollText],
];

export function Sidebar({ onChoice }: { onChoice?: () => void }) {
  const profile = useProfile();
  const buckets = useOwnBuckets();
  const [path] = useLocation();
  const link = ([to, label, Icon]: Destination) => {
    const isCurrent = path === to || (to !== "/admin" && path.startsWith(`${to}/`));
    return (
      <Link key={to} href={to} onClick={onChoice} aria-current={isCurrent ? "page" : undefined}>
        <Icon />
        <span className="clipped">{label}</span>
      </Link>
    );
  };
  return (
    <nav className="sidebar" aria-label="Main">
      <Brand />
      <div className="sidebar-links">
        <div role="group" aria-label="Buckets">
          <div className="sidebar-title">
            Buckets
            <IconButton
              icon={Plus}
              label="Add a bucket"
              onClick={() => {
                onChoice?.();
                addOwnBucket();
              }}
            />
          </div>
          <div className="sidebar-buckets">
            {buckets.data?.map(({ name }) => link([`/buckets/${name}`, name, Database]))}
          </div>
          {buckets.isPending && <Loading />}
          {buckets.data?.length === 0 && <p className="hint">None yet</p>}
          {buckets.isLoadingError &&
            (isForbidden(buckets.error) ? (
              <p className="hint">Your policy hides them</p>
            ) : (
              <Button onClick={() => void buckets.refetch()}>Load them again</Button>
            ))}
        </div>
        <div>{OWN.map(link)}</div>
        {profile.role === "admin" && (
          <div role="group" aria-label="Administration">
            <div className="sidebar-title">Administration</div>
            {ADMINISTRATION.map(link)}
          </div>
        )}
      </div>
      <div className="sidebar-user">
        <Titled title={profile.name}>{profile.email !== profile.name && profile.email}</Titled>
        <IconButton icon={LogOut} label="Sign out" onClick={() => void signOut().catch(announceFailure)} />
      </div>
    </nav>
  );
}

async function signOut() {
  await reply(api.POST("/api/auth/logout"));
  endSession();
  navigate("/sign-in");
}
