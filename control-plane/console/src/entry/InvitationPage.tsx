import { useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { Link } from "wouter";
import { navigate } from "wouter/use-browser-location";
import { publicApi, reply } from "../api/client";
import { hasCode } from "../api/problem";
import type { OpenInvitation } from "../api/schema";
import { signedInUserId } from "../api/session";
import { CopyField } from "../kit/Copy";
import { CheckField, TextField } from "../kit/fields";
import { Form, type Values } from "../kit/Form";
import { Loaded } from "../kit/states";
import { EntryCard } from "./EntryCard";
import { NewPasswordField } from "./NewPasswordField";
import { QrCode } from "./QrCode";
import { RECOVERY_ADVICE, RecoveryCodes } from "./RecoveryCodes";

export function InvitationPage({ token }: { token: string }) {
  const [codes, setCodes] = useState<string[]>();
  const invitation = useQuery({
    queryKey: ["invitation", token],
    queryFn: () => reply(publicApi.GET("/api/invitations/{token}", { params: { path: { token } } })),
    staleTime: "static",
    gcTime: 0,
  });
  if (codes) return <SaveCodes codes={codes} />;
  if (hasCode(invitation.error, "invitationExpired")) {
    return (
      <DeadLink
        title="This invitation has expired"
        advice="Ask the person who invited you to send a new one."
      />
    );
  }
  if (hasCode(invitation.error, "invitationNotFound")) {
    return (
      <DeadLink
        title="This link no longer works"
        advice="It has been used, replaced or withdrawn. If you have set up your account, sign in. If not, ask the person who invited you for a new link."
      />
    );
  }
  return (
    <EntryCard
      wide
      title="Set up your account"
      description={
        invitation.data && (
          <>
            You have been invited as <strong>{invitation.data.email}</strong>.
          </>
        )
      }
    >
      <Loaded query={invitation}>
        {(invitation) => <Enrolment token={token} invitation={invitation} onAccepted={setCodes} />}
      </Loaded>
    </EntryCard>
  );
}

interface EnrolmentProps {
  token: string;
  invitation: OpenInvitation;
  onAccepted: (recoveryCodes: string[]) => void;
}

function Enrolment({ token, invitation, onAccepted }: EnrolmentProps) {
  const params = { path: { token } };
  const judge = (password: string) =>
    reply(publicApi.POST("/api/invitations/{token}/password-strength", { params, body: { password } }));
  async function accept(values: Values) {
    const body = {
      name: values.optional("name"),
      password: values.exact("password"),
      code: values.text("code"),
    };
    onAccepted(
      (await reply(publicApi.POST("/api/invitations/{token}/accept", { params, body }))).recoveryCodes,
    );
  }
  return (
    <Form action="Create account" submit={accept}>
      {/* Tells a password manager whose password this is. */}
      <input hidden readOnly autoComplete="username" value={invitation.email} />
      <TextField
        label="Your name"
        name="name"
        optional
        autoComplete="name"
        autoCapitalize="words"
        defaultValue={invitation.name === invitation.email ? "" : invitation.name}
      />
      <NewPasswordField label="Password" name="password" judge={judge} />
      <div className="parted">
        <h2>Add an authenticator</h2>
        <p className="muted">
          Scan this with an authenticator app, or type the key into it. Then enter the code it shows.
        </p>
      </div>
      <div className="authenticator">
        <QrCode text={invitation.totpUri} label="QR code for your authenticator app" />
        <div className="stack">
          <CopyField label="Manual key" value={invitation.totpSecret} />
          <TextField
            label="Code"
            name="code"
            className="code-input"
            inputMode="numeric"
            autoComplete="one-time-code"
          />
        </div>
      </div>
    </Form>
  );
}

function SaveCodes({ codes }: { codes: string[] }) {
  function goToSignIn() {
    // Someone else, such as the administrator who invited, may be signed in in this browser.
    signedInUserId.set(null);
    navigate("/sign-in", { replace: true });
    return Promise.resolve();
  }
  return (
    <EntryCard title="Save your recovery codes" description={RECOVERY_ADVICE}>
      <RecoveryCodes codes={codes} />
      <Form action="Continue to sign-in" submit={goToSignIn}>
        <CheckField name="saved" label="I have put them somewhere safe" required />
      </Form>
    </EntryCard>
  );
}

function DeadLink({ title, advice }: { title: string; advice: string }) {
  return (
    <EntryCard title={title} description={advice}>
      <Link href="/sign-in" className="button plain">
        Go to sign-in
      </Link>
    </EntryCard>
  );
}
