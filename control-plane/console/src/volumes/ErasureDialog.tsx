import { useQuery } from "@tanstack/react-query";
import { navigate } from "wouter/use-browser-location";
import { api, byId, reply } from "../api/client";
import { ApiError } from "../api/problem";
import type { ErasurePreview, PreviewedVolume, Task, Tenant, Volume } from "../api/schema";
import { Button } from "../kit/Button";
import { closeDialog, Dialog } from "../kit/dialogs";
import { TextField } from "../kit/fields";
import { Form, type Values } from "../kit/Form";
import { Badge, Notice } from "../kit/Notice";
import { Loaded } from "../kit/states";
import { useProfile } from "../shell/profile";
import { EXEMPTIONS } from "../tasks/ErasureRecord";
import { countersInWords } from "../tasks/wording";

export function VolumeErasureDialog({ volume: { id, name } }: { volume: Volume }) {
  return (
    <ErasureDialog
      subject={{ id, name }}
      noun="volume"
      description="In the operator’s storage its objects, their versions and unfinished uploads go for good."
      preview={() => reply(api.GET("/api/admin/volumes/{id}/erasure", byId(id)))}
      erase={() => reply(api.POST("/api/admin/volumes/{id}/erasure", byId(id)))}
    />
  );
}

export function TenantErasureDialog({ tenant: { id, name } }: { tenant: Tenant }) {
  return (
    <ErasureDialog
      subject={{ id, name }}
      noun="tenant"
      description="Its users, keys and rules go for good, and so do its objects in the operator’s storage. Audit records are kept."
      warning={useProfile().tenantId === id && "This is your own tenant: your account goes too."}
      preview={() => reply(api.GET("/api/admin/tenants/{id}/erasure", byId(id)))}
      erase={(confirm) =>
        reply(api.POST("/api/admin/tenants/{id}/erasure", { ...byId(id), body: { confirm } }))
      }
    />
  );
}

interface Props {
  subject: { id: string; name: string };
  noun: string;
  description: string;
  warning?: string | false;
  preview: () => Promise<ErasurePreview>;
  erase: (typed: string) => Promise<Task>;
}

/** The name can be typed only once the preview is on show. */
function ErasureDialog({ subject: { id, name }, noun, description, warning, preview, erase }: Props) {
  // A preview walks the storage, so it is made once each time that the dialog opens.
  const previewed = useQuery({ queryKey: ["erasure", id], queryFn: preview, staleTime: "static", gcTime: 0 });
  async function start(values: Values) {
    const typed = values.text("confirm");
    if (typed !== name) throw ApiError.invalid("confirm", `that is not the ${noun}’s name`);
    navigate(`/admin/tasks/${(await erase(typed)).id}`);
  }
  return (
    <Dialog wide title={`Erase ${name}?`} description={description}>
      <Loaded query={previewed}>
        {(previewed) => (
          <Form
            tone="danger"
            action={`Erase ${noun}`}
            submit={start}
            secondary={<Button onClick={closeDialog}>Cancel</Button>}
          >
            <Preview {...previewed} />
            {warning && <Notice tone="warning">{warning}</Notice>}
            <TextField label={`Type “${name}” to confirm`} name="confirm" hint="This cannot be undone." />
          </Form>
        )}
      </Loaded>
    </Dialog>
  );
}

function Preview({ complete, volumes, ...counters }: ErasurePreview) {
  const going = countersInWords(counters);
  return (
    <>
      <div className="inset">
        <strong>{going ? `This erases ${going}.` : "No object was found to erase."}</strong>
        {volumes.length > 0 && (
          <ul className="scrolled spaced" aria-label="Volumes" tabIndex={0}>
            {volumes.map((volume) => (
              <li key={volume.id} className="row spread">
                {volume.name} <Fate {...volume} />
              </li>
            ))}
          </ul>
        )}
        <p className="hint">Each version counts as an object. Locked ones stay, and are named afterwards.</p>
      </div>
      {!complete && (
        <Notice tone="warning">Not all of the storage could be read. More than is counted may go.</Notice>
      )}
    </>
  );
}

function Fate({ kept, objects, bytes, uploads }: PreviewedVolume) {
  if (kept) return <Badge tone="good">Kept: {EXEMPTIONS[kept].label.toLowerCase()}</Badge>;
  return <span className="muted">{countersInWords({ objects, bytes, uploads }) || "Nothing found"}</span>;
}
