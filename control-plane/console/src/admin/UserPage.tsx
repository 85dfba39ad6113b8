import { useQuery } from "@tanstack/react-query";
import { Link } from "wouter";
import { api, byId, reply } from "../api/client";
import type { Invitation, User } from "../api/schema";
import { BucketsSection, useBuckets } from "../buckets/BucketsSection";
import { ConnectionsSection } from "../connections/ConnectionsSection";
import { KeysSection } from "../keys/KeysSection";
import { Notice } from "../kit/Notice";
import { Facts, Page, When } from "../kit/Page";
import { Loaded } from "../kit/states";
import { formatTime } from "../text/time";
import { UserAccess } from "./UserAccess";
import { UserActions } from "./UserActions";
import { listAddress, roleOf, UserStatus } from "./UserList";

export function UserPage({ id }: { id: string }) {
  const user = useQuery({
    queryKey: ["user", id],
    queryFn: () => reply(api.GET("/api/admin/users/{id}", byId(id))),
  });
  const { name = "User", email, kind = "person" } = user.data ?? {};
  return (
    <Page
      title={name}
      description={email !== name && email}
      actions={user.data && <UserActions user={user.data} />}
      back={{ to: listAddress(kind), label: kind === "service" ? "Service accounts" : "Users" }}
    >
      <Loaded query={user}>{(user) => <UserDetail user={user} />}</Loaded>
    </Page>
  );
}

function UserDetail({ user }: { user: User }) {
  const owner = { userId: user.id };
  const bucket = useBuckets(owner).data?.[0]?.name;
  return (
    <>
      {user.invitation && <MailFailure {...user.invitation} />}
      <div className="card">
        <Facts
          facts={{
            Status: <UserStatus user={user} />,
            Role: roleOf(user),
            Tenant: <Link href={`/admin/tenants/${user.tenantId}`}>{user.tenantName}</Link>,
            "Invitation ends": user.invitation && formatTime(user.invitation.expiresAt),
            "Last sign-in": user.kind === "person" && <When time={user.lastLoginAt} />,
            Created: formatTime(user.createdAt),
            ID: <code>{user.id}</code>,
          }}
        />
      </div>
      <BucketsSection owner={owner} description="What this user sees in the console and from S3 clients." />
      <KeysSection userId={user.id} bucket={bucket} />
      <UserAccess user={user} bucket={bucket} />
      <ConnectionsSection owner={owner} />
    </>
  );
}

function MailFailure({ mail, mailError }: Invitation) {
  if (!mailError || mail === "sent") return null;
  const next =
    mail === "queued" ? "Postern is trying again." : "Make a new invitation, and pass its link on yourself.";
  return (
    <Notice tone="warning">
      The invitation could not be mailed ({mailError}). {next}
    </Notice>
  );
}
