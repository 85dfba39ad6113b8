import { Link } from "wouter";
import { api, reply } from "../api/client";
import { useList } from "../api/queries";
import type { Status, User, UserKind } from "../api/schema";
import { Badge } from "../kit/Notice";
import { When } from "../kit/Page";
import type { EmptyProps } from "../kit/states";
import { List, Titled, type Column } from "../kit/Table";
import { hasPassed } from "../text/time";

export function UserStatus({ user: { status, invitation } }: { user: User }) {
  if (status === "active") return <Badge tone="good">Active</Badge>;
  if (status === "disabled") return <Badge tone="bad">Disabled</Badge>;
  if (!invitation) return <Badge>Invitation withdrawn</Badge>;
  return <Badge tone="warning">{hasPassed(invitation.expiresAt) ? "Invitation expired" : "Invited"}</Badge>;
}

export function roleOf({ kind, role, trusted }: User): string {
  if (kind === "service") return trusted ? "Trusted service account" : "Service account";
  return role === "admin" ? "Administrator" : "User";
}

export function listAddress(kind: UserKind): string {
  return kind === "service" ? "/admin/service-accounts" : "/admin/users";
}

interface Props {
  filter: { kind?: UserKind; search?: string; status?: Status; tenantId?: string };
  empty: EmptyProps;
}

export function UserList({ filter, empty }: Props) {
  const users = useList(["users", filter], (page) =>
    reply(api.GET("/api/admin/users", { params: { query: { ...filter, ...page } } })),
  );
  const columns: (Column<User> | false)[] = [
    {
      title: "Name",
      kind: "main",
      cell: ({ id, kind, name, email }) => (
        <Titled title={<Link href={`${listAddress(kind)}/${id}`}>{name}</Link>}>
          {email !== name && email}
        </Titled>
      ),
    },
    { title: "Status", cell: (user) => <UserStatus user={user} /> },
    { title: "Role", cell: roleOf },
    !filter.tenantId && { title: "Tenant", kind: "minor", cell: ({ tenantName }) => tenantName },
    filter.kind === "service"
      ? { title: "Created", kind: "minor", cell: ({ createdAt }) => <When time={createdAt} /> }
      : { title: "Last sign-in", kind: "minor", cell: ({ lastLoginAt }) => <When time={lastLoginAt} /> },
  ];
  return (
    <List
      label="Users"
      query={users}
      rowKey={({ id }) => id}
      empty={empty}
      columns={columns.filter((column) => column !== false)}
    />
  );
}
