import { Boxes, Eraser, UserPlus } from "lucide-react";
import { Link } from "wouter";
import { api, reply } from "../api/client";
import { useList } from "../api/queries";
import type { Volume } from "../api/schema";
import { openDialog } from "../kit/dialogs";
import { Menu } from "../kit/Menu";
import { Badge } from "../kit/Notice";
import { List, Titled, type Column } from "../kit/Table";
import { VolumeErasureDialog } from "./ErasureDialog";
import { GiveDialog } from "./GiveDialog";

export function VolumeList({ filter }: { filter: { tenantId?: string; shown?: boolean } }) {
  const volumes = useList(
    ["volumes", filter],
    (page) => reply(api.GET("/api/admin/volumes", { params: { query: { ...filter, ...page } } })),
    ({ erasing }) => erasing,
  );
  const columns: Column<Volume>[] = [
    {
      title: "Volume",
      kind: "main",
      cell: (volume) => <Titled title={volume.name}>{placeOf(volume)}</Titled>,
    },
    {
      title: "Owner",
      kind: "prose",
      cell: (volume) => (
        <>
          <Owner {...volume} /> {!filter.tenantId && <OwnersTenant {...volume} />}
        </>
      ),
    },
    { title: "Shown by", kind: "prose", cell: (volume) => <Buckets {...volume} /> },
    { title: "Actions", kind: "controls", cell: (volume) => <VolumeActions volume={volume} /> },
  ];
  return (
    <List
      label="Volumes"
      query={volumes}
      rowKey={({ id }) => id}
      empty={
        filter.shown === false
          ? { icon: Boxes, title: "No volume is without a bucket" }
          : { icon: Boxes, title: "No volumes", text: "Adding a bucket makes one." }
      }
      columns={columns}
    />
  );
}

function placeOf({ managed, connectionName, prefix }: Volume): string {
  const storage = managed ? "Managed storage" : connectionName;
  return prefix ? `${storage}, under ${prefix}` : storage;
}

function Owner({ ownerId, ownerName, tenantId }: Volume) {
  if (!ownerId) return tenantId ? "The whole tenant" : "The operator";
  return ownerName ? <Link href={`/admin/users/${ownerId}`}>{ownerName}</Link> : "A deleted user";
}

/** A tenant that is named after its one person would only repeat them. */
function OwnersTenant({ tenantId, tenantName, ownerName }: Volume) {
  if (!tenantId || (ownerName && ownerName === tenantName)) return null;
  return (
    <p className="hint">
      {tenantName ? <Link href={`/admin/tenants/${tenantId}`}>{tenantName}</Link> : "A deleted tenant"}
    </p>
  );
}

function Buckets({ bucketNames, erasing, shared }: Volume) {
  if (erasing) return <Badge tone="bad">Being erased</Badge>;
  return (
    <>
      {[...new Set(bucketNames)].join(", ") || <Badge tone="warning">No bucket</Badge>}{" "}
      {shared && <Badge>Shared</Badge>}
    </>
  );
}

function VolumeActions({ volume }: { volume: Volume }) {
  if (volume.bucketIds.length > 0) return null;
  const hasFolders = volume.prefix.includes("${");
  return (
    <Menu
      label={`Actions for ${volume.name}`}
      items={[
        !volume.erasing &&
          !hasFolders && {
            label: "Give to a user",
            icon: UserPlus,
            run: () => openDialog(<GiveDialog volume={volume} />),
          },
        {
          label: "Erase",
          icon: Eraser,
          danger: true,
          run: () => openDialog(<VolumeErasureDialog volume={volume} />),
        },
      ]}
    />
  );
}
