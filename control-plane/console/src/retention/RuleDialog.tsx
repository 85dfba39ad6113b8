import { useMutation } from "@tanstack/react-query";
import { Eye } from "lucide-react";
import { api, byId, reply } from "../api/client";
import { inWords } from "../api/problem";
import type { Bucket, NewRetentionRule, RetentionPreview, RetentionRule } from "../api/schema";
import { Button } from "../kit/Button";
import { FormDialog } from "../kit/dialogs";
import { CheckField, OptionList, TextField, type Options } from "../kit/fields";
import { Values } from "../kit/Form";
import { Notice } from "../kit/Notice";
import { formatBytes } from "../text/bytes";
import { daysFromNow } from "../text/time";
import { counted } from "../text/words";
import { saveRules } from "./rules";

const HORIZONS: Options = [
  ["", "Now"],
  [7, "Within 7 days"],
  [30, "Within 30 days"],
  [365, "Within a year"],
];

interface Props {
  bucket: Bucket;
  rules: RetentionRule[];
  /** The one of `rules` to edit. Without it, a rule is added. */
  subject?: RetentionRule;
}

export function RuleDialog({ bucket, rules, subject }: Props) {
  const index = subject ? rules.indexOf(subject) : rules.length;
  const name = (field: string) => `rules[${index}].${field}`;
  const read = (values: Values): NewRetentionRule => ({
    id: subject?.id,
    prefix: values.exact(name("prefix")),
    enabled: values.has("enabled"),
    expireAfterDays: values.number(name("expireAfterDays")),
    abortUploadsAfterDays: values.number(name("abortUploadsAfterDays")),
  });
  const preview = useMutation({
    mutationFn(values: Values) {
      const days = values.number("horizon");
      const body = { rules: [{ ...read(values), enabled: true }], at: days ? daysFromNow(days) : undefined };
      return reply(api.POST("/api/me/buckets/{id}/retention/preview", { ...byId(bucket.id), body }));
    },
  });
  const days = (field: "expireAfterDays" | "abortUploadsAfterDays") => ({
    name: name(field),
    type: "number",
    min: 1,
    required: false,
    placeholder: "For ever",
    defaultValue: subject?.[field] ?? "",
  });
  return (
    <FormDialog
      wide
      title={subject ? "Edit the rule" : "Add a rule"}
      description="Deleted files cannot be brought back, so preview first."
      action="Save rule"
      done="Rule saved"
      submit={(values) => saveRules(bucket, (rules as NewRetentionRule[]).toSpliced(index, 1, read(values)))}
    >
      <div className="stack" onChange={() => preview.reset()}>
        <TextField
          label="Names that start with"
          name={name("prefix")}
          optional
          placeholder="The whole bucket"
          defaultValue={subject?.prefix}
        />
        <div className="pair">
          <TextField label="Days to keep files" {...days("expireAfterDays")} />
          <TextField label="Days to keep unfinished uploads" {...days("abortUploadsAfterDays")} />
        </div>
        <CheckField name="enabled" label="This rule is on" defaultChecked={subject?.enabled ?? true} />
        <div className="row parted">
          <Button
            icon={Eye}
            busy={preview.isPending}
            onClick={({ currentTarget: { form } }) => form && preview.mutate(new Values(form))}
          >
            Preview what it deletes
          </Button>
          <select name="horizon" aria-label="By when">
            <OptionList options={HORIZONS} />
          </select>
        </div>
      </div>
      {preview.error && <Notice tone="bad">{inWords(preview.error)}</Notice>}
      {preview.data && <Preview {...preview.data} />}
    </FormDialog>
  );
}

function Preview({ objects, bytes, uploads, complete, items }: RetentionPreview) {
  if (complete && items.length === 0) return <Notice>It would delete nothing.</Notice>;
  return (
    <>
      <Notice tone="warning">
        It would delete {counted(objects, "file")} ({formatBytes(bytes)})
        {uploads > 0 && ` and drop ${counted(uploads, "unfinished upload")}`}.
        {!complete && " The bucket is too large to read at once, so there may be more."}
      </Notice>
      <ul className="inset scrolled" tabIndex={0} aria-label="What would be deleted">
        {items.map(({ key, size }, index) => (
          <li key={index} className="row spread">
            <bdi>{key}</bdi>
            <span className="muted">{size === null ? "Unfinished" : formatBytes(size)}</span>
          </li>
        ))}
        {objects + uploads > items.length && (
          <li className="muted">and {(objects + uploads - items.length).toLocaleString()} more</li>
        )}
      </ul>
    </>
  );
}
