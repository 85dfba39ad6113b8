import { navigate } from "wouter/use-browser-location";
import { api, reply } from "../api/client";
import type { Invited, Role } from "../api/schema";
import { CopyField } from "../kit/Copy";
import { Dialog, DoneButton, FormDialog, openDialog } from "../kit/dialogs";
import { SelectField, TextField, type Options } from "../kit/fields";
import type { Values } from "../kit/Form";
import { formatTime } from "../text/time";
import { TenantField } from "./TenantSelect";

export const ROLES: Options = [
  ["user", "User"],
  ["admin", "Administrator"],
];

export function InviteDialog() {
  async function invite(values: Values) {
    const body = {
      email: values.text("email"),
      role: values.text("role") as Role,
      tenantId: values.optional("tenantId"),
    };
    showInvitation(await reply(api.POST("/api/admin/users/invite", { body })));
  }
  return (
    <FormDialog
      title="Invite someone"
      description="They choose a password and add an authenticator."
      action="Invite"
      submit={invite}
    >
      <TextField label="Email" name="email" inputMode="email" />
      <SelectField label="Role" name="role" options={ROLES} />
      <TenantField />
    </FormDialog>
  );
}

export function showInvitation({ user: { email, invitation }, inviteUrl }: Invited) {
  const delivery =
    invitation?.mail === "off"
      ? `No mail is set up, so pass this link on to ${email} yourself.`
      : `A mail is on its way to ${email}. You can also pass the link on yourself.`;
  openDialog(
    <Dialog title="Invitation ready" description={delivery}>
      <CopyField label="Invitation link" value={inviteUrl} />
      {invitation && <p className="hint">It works once, until {formatTime(invitation.expiresAt)}.</p>}
      <DoneButton />
    </Dialog>,
  );
}

export function NewServiceAccountDialog() {
  async function create(values: Values) {
    const body = { name: values.text("name"), tenantId: values.optional("tenantId") };
    const { id } = await reply(api.POST("/api/admin/service-accounts", { body }));
    navigate(`/admin/service-accounts/${id}`);
  }
  return (
    <FormDialog
      title="Create a service account"
      action="Create"
      done="Service account created"
      submit={create}
    >
      <TextField label="Name" name="name" />
      <TenantField />
    </FormDialog>
  );
}
