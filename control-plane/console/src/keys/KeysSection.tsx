import { KeyRound, Plus, ShieldCheck, ShieldQuestion, Trash2 } from "lucide-react";
import { useList } from "../api/queries";
import type { Key } from "../api/schema";
import { Button } from "../kit/Button";
import { confirm, openDialog } from "../kit/dialogs";
import { Menu } from "../kit/Menu";
import { Badge } from "../kit/Notice";
import { Section, When } from "../kit/Page";
import { List, Titled } from "../kit/Table";
import { ExplainDialog } from "../policies/ExplainDialog";
import { PolicyDialog } from "../policies/PolicyEditor";
import { hasPassed } from "../text/time";
import { NewKeyDialog } from "./NewKeyDialog";
import { keysOf, type KeyRoutes } from "./routes";

/** Without `userId`, one's own keys. */
export function KeysSection({ userId, bucket }: { userId?: string; bucket?: string }) {
  const routes = keysOf(userId);
  const keys = useList(["keys", userId], routes.list);
  return (
    <Section
      title="Keys"
      description="For apps and S3 tools. Revoking one stops it at once."
      actions={
        <Button icon={Plus} onClick={() => openDialog(<NewKeyDialog routes={routes} bucket={bucket} />)}>
          Create key
        </Button>
      }
    >
      <List
        label="Keys"
        query={keys}
        rowKey={(key) => key.accessKeyId}
        empty={{ icon: KeyRound, title: "No keys", text: "Create one to use an S3 client." }}
        columns={[
          {
            title: "Key",
            kind: "main",
            cell: (key) => (
              <Titled title={key.name}>
                <code>{key.accessKeyId}</code>
              </Titled>
            ),
          },
          {
            title: "Access",
            cell: (key) => (key.policy ? <Badge>Limited by policy</Badge> : "Same as its user"),
          },
          { title: "Last used", cell: (key) => <When time={key.lastUsedAt} /> },
          {
            title: "Expires",
            cell: (key) =>
              hasPassed(key.expiresAt) ? <Badge tone="bad">Expired</Badge> : <When time={key.expiresAt} />,
          },
          { title: "Created", kind: "minor", cell: (key) => <When time={key.createdAt} /> },
          {
            title: "Actions",
            kind: "controls",
            cell: (key) => <KeyMenu subject={key} routes={routes} bucket={bucket} />,
          },
        ]}
      />
    </Section>
  );
}

function KeyMenu({ subject, routes, bucket }: { subject: Key; routes: KeyRoutes; bucket?: string }) {
  const { accessKeyId, policy } = subject;
  const name = subject.name || accessKeyId;
  const editPolicy = () =>
    openDialog(
      <PolicyDialog
        holder={name}
        policy={policy}
        save={(policy) => routes.change(accessKeyId, { policy })}
      />,
    );
  const checkAccess = () =>
    openDialog(
      <ExplainDialog
        holder={name}
        bucket={bucket}
        explain={(request) => routes.explain({ ...request, accessKeyId })}
      />,
    );
  const revoke = () =>
    confirm({
      title: `Revoke ${name}?`,
      description: "Whatever uses this key is refused from its next request. This cannot be undone.",
      action: "Revoke key",
      done: "Key revoked",
      submit: () => routes.revoke(accessKeyId),
    });
  return (
    <Menu
      label={`Actions for ${name}`}
      items={[
        { label: "Edit policy", icon: ShieldCheck, run: editPolicy },
        { label: "Check access", icon: ShieldQuestion, run: checkAccess },
        { label: "Revoke", icon: Trash2, danger: true, run: revoke },
      ]}
    />
  );
}
