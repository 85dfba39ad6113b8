import { Database, Plus, Trash2 } from "lucide-react";
import { useList } from "../api/queries";
import type { Audience, Bucket } from "../api/schema";
import { Button, IconButton } from "../kit/Button";
import { confirm, openDialog } from "../kit/dialogs";
import { Badge } from "../kit/Notice";
import { Section, When } from "../kit/Page";
import { List, Titled } from "../kit/Table";
import { NewBucketDialog } from "./NewBucketDialog";
import { bucketsOf, type BucketOwner } from "./routes";

export const AUDIENCES: Record<Audience, string> = {
  user: "One user",
  tenant: "The whole tenant",
  everyone: "Everyone",
};

export function useBuckets(owner: BucketOwner) {
  return useList(["buckets", owner], bucketsOf(owner).list);
}

export function BucketsSection({
  owner,
  title = "Buckets",
  description,
}: {
  owner: BucketOwner;
  title?: string;
  description: string;
}) {
  const buckets = useBuckets(owner);
  const removeButton = (bucket: Bucket) =>
    bucket.removable && (
      <IconButton
        icon={Trash2}
        label={`Remove ${bucket.name}`}
        onClick={() => confirmRemoval(bucket, () => bucketsOf(owner).remove(bucket.id))}
      />
    );
  return (
    <Section
      title={title}
      description={description}
      actions={
        <Button icon={Plus} onClick={() => openDialog(<NewBucketDialog owner={owner} />)}>
          Add bucket
        </Button>
      }
    >
      <List
        label={title}
        query={buckets}
        rowKey={({ id }) => id}
        empty={{ icon: Database, title: "No buckets" }}
        columns={[
          {
            title: "Bucket",
            kind: "main",
            cell: (bucket) => <Titled title={bucket.name}>{storageOf(bucket)}</Titled>,
          },
          {
            title: "For",
            cell: ({ audience, shared }) => (
              <>
                {AUDIENCES[audience]} {shared && <Badge tone="warning">Shared</Badge>}
              </>
            ),
          },
          { title: "Added", kind: "minor", cell: ({ createdAt }) => <When time={createdAt} /> },
          { title: "Actions", kind: "controls", cell: removeButton },
        ]}
      />
    </Section>
  );
}

export function storageOf({ managed, location }: Bucket): string {
  if (managed) return "Managed storage";
  if (!location) return "Set up by an administrator";
  return location.prefix ? `${location.connectionName}, under ${location.prefix}` : location.connectionName;
}

export function confirmRemoval({ name, audience }: Bucket, remove: () => Promise<unknown>) {
  const whose = audience === "user" ? "" : ` for ${AUDIENCES[audience].toLowerCase()}`;
  confirm({
    title: `Remove ${name}?`,
    description: `It disappears from Postern${whose}, and keys no longer reach it. Its files stay in their volume, and none is deleted.`,
    action: "Remove bucket",
    done: "Bucket removed",
    submit: remove,
  });
}
