import type { ReactNode } from "react";
import { navigate } from "wouter/use-browser-location";
import { api, reply } from "../api/client";
import { ApiError } from "../api/problem";
import { endSession } from "../api/session";
import { NewPasswordField } from "../entry/NewPasswordField";
import { RECOVERY_ADVICE, RecoveryCodes } from "../entry/RecoveryCodes";
import { keysOf } from "../keys/routes";
import { Button } from "../kit/Button";
import { Dialog, DoneButton, FormDialog, openDialog } from "../kit/dialogs";
import { TextField } from "../kit/fields";
import type { Values } from "../kit/Form";
import { Section, Setting } from "../kit/Page";
import { ExplainDialog } from "../policies/ExplainDialog";
import { useProfile } from "../shell/profile";
import { counted } from "../text/words";

export function Account() {
  const { name, email, tenantName, hasPassword, recoveryCodesLeft, policy } = useProfile();
  const opener = (words: string, dialog: ReactNode) => (
    <Button onClick={() => openDialog(dialog)}>{words}</Button>
  );
  return (
    <>
      <Section title="Profile">
        <div className="card">
          <Setting title="Name" description={name} actions={opener("Change name", <NameDialog />)} />
          {email && <Setting title="Email" description={email} />}
          <Setting title="Tenant" description={tenantName} />
        </div>
      </Section>
      <Section title="Security">
        <div className="card">
          {hasPassword ? (
            <>
              <Setting
                title="Password"
                description="Changing it signs you out everywhere else."
                actions={opener("Change password", <PasswordDialog />)}
              />
              <Setting
                title="Recovery codes"
                description={`${counted(recoveryCodesLeft, "code")} left, for when you have no authenticator at hand.`}
                actions={opener("Make new codes", <RecoveryCodesDialog />)}
              />
            </>
          ) : (
            <Setting
              title="Single sign-on"
              description="Your identity provider looks after your password and second factor."
            />
          )}
          {policy && (
            <Setting
              title="Policy"
              description="An administrator has limited what you can do."
              actions={opener("Check access", <ExplainDialog holder={name} explain={keysOf().explain} />)}
            />
          )}
          <Setting
            title="Delete your account"
            description="Erases your keys, connections and buckets. Files stay in their volumes; ask an administrator to erase those."
            actions={opener("Delete account", <DeletionDialog />)}
          />
        </div>
      </Section>
    </>
  );
}

function NameDialog() {
  return (
    <FormDialog
      title="Change your name"
      action="Save"
      done="Name changed"
      submit={(values) => reply(api.PATCH("/api/me", { body: { name: values.text("name") } }))}
    >
      <TextField
        label="Name"
        name="name"
        defaultValue={useProfile().name}
        autoComplete="name"
        autoCapitalize="words"
      />
    </FormDialog>
  );
}

function PasswordDialog() {
  function change(values: Values) {
    const body = {
      currentPassword: values.exact("currentPassword"),
      newPassword: values.exact("newPassword"),
    };
    return reply(api.POST("/api/me/password", { body }));
  }
  return (
    <FormDialog title="Change your password" action="Change password" done="Password changed" submit={change}>
      <TextField
        label="Current password"
        name="currentPassword"
        type="password"
        autoComplete="current-password"
      />
      <NewPasswordField
        label="New password"
        name="newPassword"
        judge={(password) => reply(api.POST("/api/me/password-strength", { body: { password } }))}
      />
    </FormDialog>
  );
}

function RecoveryCodesDialog() {
  async function renew(values: Values) {
    const { recoveryCodes } = await reply(
      api.POST("/api/me/recovery-codes", { body: { password: values.exact("password") } }),
    );
    openDialog(
      <Dialog title="Save your recovery codes" description={RECOVERY_ADVICE}>
        <RecoveryCodes codes={recoveryCodes} />
        <DoneButton />
      </Dialog>,
    );
  }
  return (
    <FormDialog
      title="Make new recovery codes"
      description="The ones you have stop working."
      action="Make new codes"
      submit={renew}
    >
      <TextField label="Password" name="password" type="password" autoComplete="current-password" />
    </FormDialog>
  );
}

function DeletionDialog() {
  async function remove(values: Values) {
    if (values.text("confirmation").toLowerCase() !== "delete")
      throw ApiError.invalid("confirmation", "type the word “delete”");
    await reply(api.DELETE("/api/me"));
    endSession();
    navigate("/sign-in");
  }
  return (
    <FormDialog
      title="Delete your account?"
      description="Your keys stop working at once. This cannot be undone."
      tone="danger"
      action="Delete account"
      submit={remove}
    >
      <TextField label="Type “delete” to confirm" name="confirmation" />
    </FormDialog>
  );
}
