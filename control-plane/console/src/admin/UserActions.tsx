import { Ban, ChevronDown, CircleCheck, MailPlus, MailX, Pencil, RotateCcw, Trash2 } from "lucide-react";
import { Link } from "wouter";
import { navigate } from "wouter/use-browser-location";
import { api, byId, reply } from "../api/client";
import type { Role, User, UserChange } from "../api/schema";
import { Button } from "../kit/Button";
import { confirm, FormDialog, openDialog } from "../kit/dialogs";
import { SelectField, TextField } from "../kit/fields";
import type { Values } from "../kit/Form";
import { Menu } from "../kit/Menu";
import { useAction } from "../kit/toasts";
import { ROLES, showInvitation } from "./invitations";
import { listAddress } from "./UserList";

export function changeUser({ id }: User, body: UserChange) {
  return reply(api.PATCH("/api/admin/users/{id}", { ...byId(id), body }));
}

export function UserActions({ user }: { user: User }) {
  const { id, kind, status } = user;
  const enable = useAction(() => changeUser(user, { status: "active" }), "Enabled");
  const reinvite = useAction(async () =>
    showInvitation(await reply(api.POST("/api/admin/users/{id}/invitation", byId(id)))),
  );
  const withdraw = useAction(
    () => reply(api.DELETE("/api/admin/users/{id}/invitation", byId(id))),
    "Invitation withdrawn",
  );
  return (
    <>
      <Link href={`/admin/audit?user=${id}`} className="button plain">
        Activity
      </Link>
      <Menu
        trigger={
          <Button>
            Manage
            <ChevronDown />
          </Button>
        }
        items={[
          { label: "Edit", icon: Pencil, run: () => openDialog(<EditDialog user={user} />) },
          status === "invited" && { label: "New invitation", icon: MailPlus, run: () => reinvite.mutate() },
          user.invitation !== null && {
            label: "Withdraw invitation",
            icon: MailX,
            run: () => withdraw.mutate(),
          },
          status === "disabled"
            ? { label: "Enable", icon: CircleCheck, run: () => enable.mutate() }
            : { label: "Disable", icon: Ban, run: () => confirmDisabling(user) },
          kind === "person" &&
            status !== "invited" && {
              label: "Reset sign-in",
              icon: RotateCcw,
              run: () => confirmReset(user),
            },
          { label: "Delete", icon: Trash2, danger: true, run: () => confirmDeletion(user) },
        ]}
      />
    </>
  );
}

function EditDialog({ user }: { user: User }) {
  function save(values: Values) {
    // A name that is sent counts as given by an administrator, and commands then find the user by it.
    const changed = (field: "name" | "email") =>
      values.text(field) === user[field] ? undefined : values.optional(field);
    const role = values.optional("role") as Role | undefined;
    return changeUser(user, { name: changed("name"), email: changed("email"), role });
  }
  return (
    <FormDialog title={`Edit ${user.name}`} action="Save" done="Saved" submit={save}>
      <TextField label="Name" name="name" defaultValue={user.name} />
      {user.kind === "person" && (
        <>
          <TextField
            label="Email"
            name="email"
            inputMode="email"
            optional={!user.email}
            defaultValue={user.email ?? ""}
            hint="They sign in with it. Changing it ends an open invitation."
          />
          <SelectField label="Role" name="role" options={ROLES} defaultValue={user.role} />
        </>
      )}
    </FormDialog>
  );
}

function confirmDisabling(user: User) {
  confirm({
    title: `Disable ${user.name}?`,
    description: "Their sign-ins and links end now, and their keys are refused until you enable them again.",
    action: "Disable",
    done: "Disabled",
    submit: () => changeUser(user, { status: "disabled" }),
  });
}

function confirmReset({ id, name }: User) {
  confirm({
    title: `Reset the sign-in of ${name}?`,
    description:
      "This erases their password and authenticator, and makes a new invitation. Their keys are refused until they accept it.",
    action: "Reset",
    submit: async () => showInvitation(await reply(api.POST("/api/admin/users/{id}/reset", byId(id)))),
  });
}

function confirmDeletion({ id, name, kind }: User) {
  confirm({
    title: `Delete ${name}?`,
    description:
      "This erases their keys, connections and buckets for good. Their volumes stay, with the files, for you to give to someone else or erase. Audit records are kept.",
    action: "Delete",
    done: "Deleted",
    async submit() {
      await reply(api.DELETE("/api/admin/users/{id}", byId(id)));
      navigate(listAddress(kind), { replace: true });
    },
  });
}
