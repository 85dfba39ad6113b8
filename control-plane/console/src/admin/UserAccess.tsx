import { Trash2 } from "lucide-react";
import type { Identity, User } from "../api/schema";
import { keysOf } from "../keys/routes";
import { Button, IconButton } from "../kit/Button";
import { confirm, FormDialog, openDialog } from "../kit/dialogs";
import { TextField } from "../kit/fields";
import { Section, Setting } from "../kit/Page";
import { useAction } from "../kit/toasts";
import { ExplainDialog } from "../policies/ExplainDialog";
import { PolicyDialog } from "../policies/PolicyEditor";
import { changeUser } from "./UserActions";

export function UserAccess({ user, bucket }: { user: User; bucket?: string }) {
  const { id, name, policy } = user;
  const editPolicy = () =>
    openDialog(
      <PolicyDialog holder={name} policy={policy} save={(policy) => changeUser(user, { policy })} />,
    );
  const checkAccess = () =>
    openDialog(<ExplainDialog holder={name} bucket={bucket} explain={keysOf(id).explain} />);
  return (
    <Section title="Access">
      <div className="card">
        <Setting
          title="Policy"
          description={
            policy
              ? "A policy limits this user and all their keys."
              : "None, so this user may do anything in their buckets."
          }
          actions={
            <>
              <Button onClick={checkAccess}>Check access</Button>
              <Button onClick={editPolicy}>Edit policy</Button>
            </>
          }
        />
        {user.kind === "service" && <Trust user={user} />}
        <Identities user={user} />
      </div>
    </Section>
  );
}

function Trust({ user }: { user: User }) {
  const withdraw = useAction(() => changeUser(user, { trusted: false }), "No longer trusted");
  const grant = () =>
    confirm({
      title: `Trust ${user.name}?`,
      description: `Its keys can then get temporary credentials for the users of ${user.tenantName}, and so reach their files.`,
      tone: "primary",
      action: "Trust",
      done: "Trusted",
      submit: () => changeUser(user, { trusted: true }),
    });
  return (
    <Setting
      title="Act for other users"
      description={
        user.trusted
          ? "Trusted: it can get temporary credentials for its tenant’s users."
          : "Once trusted, an app’s backend can hand each of its tenant’s users temporary credentials of their own."
      }
      actions={
        user.trusted ? (
          <Button busy={withdraw.isPending} onClick={() => withdraw.mutate()}>
            Stop trusting
          </Button>
        ) : (
          <Button onClick={grant}>Trust</Button>
        )
      }
    />
  );
}

const IDENTITY_WORDS = {
  person: {
    title: "Single sign-on",
    none: "No identity at another provider is linked.",
    gains: "Whoever signs in with it becomes",
    loses: "It will no longer sign in as",
    subject: "The token’s sub claim.",
  },
  service: {
    title: "Workload identity",
    none: "Link a CI job’s or a pod’s identity, and it needs no stored key.",
    gains: "A workload with its token gets temporary credentials as",
    loses: "It will no longer get temporary credentials as",
    subject: "The token’s sub claim, such as system:serviceaccount:ops:backup.",
  },
};

function Identities({ user }: { user: User }) {
  const words = IDENTITY_WORDS[user.kind];
  const save = (identities: Identity[]) => changeUser(user, { identities });
  const link = () =>
    openDialog(
      <FormDialog
        title="Link an identity"
        description={`${words.gains} ${user.name}.`}
        action="Link"
        done="Identity linked"
        submit={(values) =>
          save([...user.identities, { issuer: values.text("issuer"), subject: values.text("subject") }])
        }
      >
        <TextField label="Issuer" name="issuer" inputMode="url" hint="The token’s iss claim." />
        <TextField label="Subject" name="subject" hint={words.subject} />
      </FormDialog>,
    );
  const unlink = (identity: Identity) =>
    confirm({
      title: `Unlink ${identity.subject}?`,
      description: `${words.loses} ${user.name}. The logins, keys and credentials that came from it end.`,
      action: "Unlink",
      done: "Identity unlinked",
      submit: () => save(user.identities.filter((other) => other !== identity)),
    });
  const identities = user.identities.map((identity) => (
    <div key={`${identity.issuer} ${identity.subject}`} className="endpoint">
      <span>
        <code>{identity.subject}</code> at {identity.issuer}
      </span>
      <IconButton icon={Trash2} label={`Unlink ${identity.subject}`} onClick={() => unlink(identity)} />
    </div>
  ));
  return (
    <Setting
      title={words.title}
      description={identities.length > 0 ? identities : words.none}
      actions={<Button onClick={link}>Link an identity</Button>}
    />
  );
}
