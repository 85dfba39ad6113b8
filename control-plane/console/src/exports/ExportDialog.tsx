import { navigate } from "wouter/use-browser-location";
import { api, byId, reply } from "../api/client";
import { useOwnBuckets } from "../api/queries";
import type { Export, ExportPlace, NewExport } from "../api/schema";
import { FormDialog } from "../kit/dialogs";
import { CheckField, SelectField, TextField } from "../kit/fields";
import type { Values } from "../kit/Form";
import { Loaded } from "../kit/states";
import { ScheduleFields } from "./ScheduleFields";

type End = "source" | "destination";

/** Edits `subject`, or creates an export. */
export function ExportDialog({ subject }: { subject?: Export }) {
  async function save(values: Values) {
    const body = readExport(values);
    if (subject) await reply(api.PATCH("/api/me/exports/{id}", { ...byId(subject.id), body }));
    else navigate(`/exports/${(await reply(api.POST("/api/me/exports", { body }))).id}`);
  }
  const words = subject
    ? {
        title: `Edit ${subject.name}`,
        action: "Save",
        description: "After a change of source, destination or compression, the next run copies everything.",
      }
    : {
        title: "Create an export",
        action: "Create export",
        description: "Each run takes what is new or changed since the last one.",
      };
  return (
    <FormDialog wide {...words} submit={save}>
      <TextField label="Name" name="name" optional defaultValue={subject?.name} />
      <PlaceFields end="source" label="From" place={subject?.source} />
      <PlaceFields end="destination" label="To" place={subject?.destination} />
      <CheckField
        name="gzip"
        label="Compress each file"
        hint="With gzip, adding .gz to its name."
        defaultChecked={subject?.compression === "gzip"}
      />
      <ScheduleFields saved={subject} />
    </FormDialog>
  );
}

function readExport(values: Values): NewExport {
  const place = (end: End) => ({
    bucketId: values.text(`${end}.bucketId`),
    prefix: values.text(`${end}.prefix`),
  });
  return {
    name: values.optional("name"),
    source: place("source"),
    destination: place("destination"),
    compression: values.has("gzip") ? "gzip" : "none",
    cron: values.optional("cron") ?? null,
    timeZone: values.optional("timeZone"),
  };
}

function PlaceFields({ end, label, place }: { end: End; label: string; place: ExportPlace | undefined }) {
  return (
    <Loaded query={useOwnBuckets()}>
      {(buckets) => (
        <div className="pair">
          <SelectField
            label={`${label} bucket`}
            name={`${end}.bucketId`}
            required
            defaultValue={place?.bucketId}
            options={[["", "Choose a bucket"], ...buckets.map(({ id, name }) => [id, name] as const)]}
          />
          <TextField
            label={`${label} folder`}
            name={`${end}.prefix`}
            optional
            placeholder="The whole bucket"
            defaultValue={place?.prefix}
          />
        </div>
      )}
    </Loaded>
  );
}
