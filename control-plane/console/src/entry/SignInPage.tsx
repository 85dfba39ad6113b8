import { useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { useAddressQuery } from "../address";
import { publicApi, reply } from "../api/client";
import { hasCode } from "../api/problem";
import { beginSession } from "../api/session";
import { Button } from "../kit/Button";
import { TextField } from "../kit/fields";
import { Form, type Values } from "../kit/Form";
import { Notice } from "../kit/Notice";
import { EntryCard } from "./EntryCard";

const SINGLE_SIGN_ON_FAULTS = new Map([
  ["attemptExpired", "That sign-in took too long. Try again."],
  ["providerRefused", "Your identity provider refused the sign-in."],
  ["invalidToken", "Your identity provider’s answer could not be verified. Tell an administrator."],
  ["unknownIdentity", "You have no account here yet. Ask an administrator for one."],
  ["inactiveAccount", "Your account is not active. Ask an administrator."],
  ["serviceAccount", "That identity belongs to a service account, which cannot sign in to the console."],
  ["unavailable", "Your identity provider cannot be reached. Try again in a moment."],
]);

export function SignInPage() {
  const [{ ssoError = "" }] = useAddressQuery();
  const [challenge, setChallenge] = useState<string>();
  const [fault, setFault] = useState<string | undefined>(
    ssoError && (SINGLE_SIGN_ON_FAULTS.get(ssoError) ?? "That sign-in did not work. Try again."),
  );

  async function signIn(values: Values) {
    setFault(undefined);
    const body = { email: values.text("email"), password: values.exact("password") };
    setChallenge((await reply(publicApi.POST("/api/auth/login", { body }))).challenge);
  }
  function restart(reason?: string) {
    setChallenge(undefined);
    setFault(reason);
  }

  if (challenge) return <CodeStep challenge={challenge} restart={restart} />;
  return (
    <EntryCard
      title="Sign in"
      below={<p className="hint">Lost your password? An administrator can reset your account.</p>}
    >
      {fault && <Notice tone="bad">{fault}</Notice>}
      <Form action="Continue" submit={signIn}>
        <TextField label="Email" name="email" inputMode="email" autoComplete="username" autoFocus />
        <TextField label="Password" name="password" type="password" autoComplete="current-password" />
      </Form>
      <SingleSignOnLinks />
    </EntryCard>
  );
}

function SingleSignOnLinks() {
  const { data } = useQuery({
    queryKey: ["sign-in-providers"],
    queryFn: () => reply(publicApi.GET("/api/auth/sso")),
    staleTime: "static",
  });
  if (!data?.items.length) return null;
  return (
    <>
      <p className="divider">or</p>
      {data.items.map(({ id, name, url }) => (
        <a key={id} href={url} className="button plain">
          Sign in with {name}
        </a>
      ))}
    </>
  );
}

function CodeStep({ challenge, restart }: { challenge: string; restart: (reason?: string) => void }) {
  const [recovering, setRecovering] = useState(false);
  async function verify(values: Values) {
    try {
      const body = { challenge, code: values.text("code") };
      beginSession(await reply(publicApi.POST("/api/auth/totp/verify", { body })));
    } catch (error) {
      if (!hasCode(error, "invalidChallenge")) throw error;
      restart("That took more than five minutes. Enter your password again.");
    }
  }
  return (
    <EntryCard
      title="Confirm it’s you"
      description={
        recovering
          ? "Enter one of the recovery codes that you saved. Each works once."
          : "Enter the six-digit code from your authenticator app."
      }
      below={
        <Button tone="quiet" onClick={() => restart()}>
          Back to sign-in
        </Button>
      }
    >
      <Form key={String(recovering)} action="Sign in" submit={verify}>
        {recovering ? (
          <TextField label="Recovery code" name="code" className="code-input" autoFocus />
        ) : (
          <TextField
            label="Code"
            name="code"
            className="code-input"
            inputMode="numeric"
            autoComplete="one-time-code"
            autoFocus
            hint="Each code works once. If you have just used this one, wait for the next."
          />
        )}
      </Form>
      <Button tone="quiet" onClick={() => setRecovering(!recovering)}>
        {recovering ? "Use the authenticator app" : "Use a recovery code"}
      </Button>
    </EntryCard>
  );
}
