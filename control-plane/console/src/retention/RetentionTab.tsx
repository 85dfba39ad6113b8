import { useQuery } from "@tanstack/react-query";
import { Hourglass, Pencil, Plus, Trash2 } from "lucide-react";
import { api, byId, reply } from "../api/client";
import type { Bucket, Retention, RetentionRule } from "../api/schema";
import { Button } from "../kit/Button";
import { confirm, openDialog } from "../kit/dialogs";
import { Menu } from "../kit/Menu";
import { Badge, Notice } from "../kit/Notice";
import { Section } from "../kit/Page";
import { Empty, Loaded } from "../kit/states";
import { Table, Titled } from "../kit/Table";
import { formatBytes } from "../text/bytes";
import { relativeTime } from "../text/time";
import { counted, sentence } from "../text/words";
import { RuleDialog } from "./RuleDialog";
import { ruleInWords, saveRules, scopeInWords } from "./rules";

export function RetentionTab({ bucket }: { bucket: Bucket }) {
  const retention = useQuery({
    queryKey: ["retention", bucket.id],
    queryFn: () => reply(api.GET("/api/me/buckets/{id}/retention", byId(bucket.id))),
  });
  const { rules, lastSweep } = retention.data ?? {};
  return (
    <Section
      title="Retention rules"
      description="Delete old files automatically. Each deletion is on record."
      actions={
        rules && (
          <Button icon={Plus} onClick={() => openDialog(<RuleDialog bucket={bucket} rules={rules} />)}>
            Add rule
          </Button>
        )
      }
    >
      <div className="card">
        <Loaded query={retention}>{(retention) => <Rules bucket={bucket} {...retention} />}</Loaded>
      </div>
      {lastSweep && (
        <p className="hint">
          Last applied {relativeTime(lastSweep.at)}: {counted(lastSweep.objectsDeleted, "file")} deleted (
          {formatBytes(lastSweep.bytesDeleted)}), {counted(lastSweep.uploadsAborted, "upload")} dropped.
        </p>
      )}
      {lastSweep?.error && <Notice tone="warning">{sentence(lastSweep.error)}</Notice>}
    </Section>
  );
}

function Rules({ bucket, rules, defaultRule }: Retention & { bucket: Bucket }) {
  if (rules.length === 0) {
    return defaultRule ? (
      <Empty
        icon={Hourglass}
        title="The operator’s default applies"
        text={`${ruleInWords(defaultRule)} Rules of your own replace it.`}
      />
    ) : (
      <Empty icon={Hourglass} title="No rules" text="Files stay until someone deletes them." />
    );
  }
  const remove = (rule: RetentionRule) =>
    confirm({
      title: "Remove this rule?",
      description:
        defaultRule && rules.length === 1
          ? `The operator’s default then applies. ${ruleInWords(defaultRule)}`
          : "It will delete nothing more.",
      action: "Remove rule",
      done: "Rule removed",
      submit: () =>
        saveRules(
          bucket,
          rules.filter((other) => other !== rule),
        ),
    });
  const menu = (rule: RetentionRule) => (
    <Menu
      label={`Actions for ${rule.prefix || "the whole bucket"}`}
      items={[
        {
          label: "Edit or preview",
          icon: Pencil,
          run: () => openDialog(<RuleDialog bucket={bucket} rules={rules} subject={rule} />),
        },
        { label: "Remove", icon: Trash2, danger: true, run: () => remove(rule) },
      ]}
    />
  );
  return (
    <Table
      label="Rules"
      rows={rules}
      rowKey={({ id }) => id}
      columns={[
        {
          title: "Rule",
          kind: "main",
          cell: (rule) => <Titled title={scopeInWords(rule)}>{ruleInWords(rule)}</Titled>,
        },
        {
          title: "Status",
          cell: ({ enabled }) => (enabled ? <Badge tone="good">On</Badge> : <Badge>Off</Badge>),
        },
        { title: "Actions", kind: "controls", cell: menu },
      ]}
    />
  );
}
