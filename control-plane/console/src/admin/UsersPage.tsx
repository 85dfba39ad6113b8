import { Bot, Plus, SearchX, UserPlus } from "lucide-react";
import { useAddressQuery } from "../address";
import type { Status, UserKind } from "../api/schema";
import { Button } from "../kit/Button";
import { openDialog } from "../kit/dialogs";
import { OptionList, type Options } from "../kit/fields";
import { Page } from "../kit/Page";
import { SearchBox } from "../kit/SearchBox";
import { InviteDialog, NewServiceAccountDialog } from "./invitations";
import { UserList } from "./UserList";

const STATUSES: Options = [
  ["", "Any status"],
  ["active", "Active"],
  ["invited", "Invited"],
  ["disabled", "Disabled"],
];

export function UsersPage() {
  return (
    <Page
      title="Users"
      description="People who sign in. Everyone joins by invitation."
      actions={
        <Button tone="primary" icon={UserPlus} onClick={() => openDialog(<InviteDialog />)}>
          Invite
        </Button>
      }
    >
      <Directory kind="person" />
    </Page>
  );
}

export function ServiceAccountsPage() {
  return (
    <Page
      title="Service accounts"
      description="For apps: they have buckets and keys, and no sign-in."
      actions={
        <Button tone="primary" icon={Plus} onClick={() => openDialog(<NewServiceAccountDialog />)}>
          Create service account
        </Button>
      }
    >
      <Directory kind="service" />
    </Page>
  );
}

function Directory({ kind }: { kind: UserKind }) {
  const [{ search, status }, change] = useAddressQuery();
  const empty =
    search || status || kind === "person"
      ? { icon: SearchX, title: "Nobody matches" }
      : { icon: Bot, title: "No service accounts", text: "Create one for each app that needs storage." };
  return (
    <div className="section">
      <div className="toolbar">
        <SearchBox
          label={kind === "person" ? "Search by name or email" : "Search by name"}
          value={search}
          onChange={(search) => change({ search })}
        />
        <select
          aria-label="Status"
          value={status ?? ""}
          onChange={({ target }) => change({ status: target.value })}
        >
          <OptionList options={STATUSES} />
        </select>
      </div>
      <UserList filter={{ kind, search, status: status as Status | undefined }} empty={empty} />
    </div>
  );
}
