import { useId, useState } from "react";
import type { ExplainedPolicy, Explanation, SupposedRequest } from "../api/schema";
import { Dialog } from "../kit/dialogs";
import { More, OptionList, SelectField, TextField, type Options } from "../kit/fields";
import { Form, type Values } from "../kit/Form";
import { Badge, Notice } from "../kit/Notice";
import { sentence } from "../text/words";

const COMMON_ACTIONS: Options = [
  ["s3:GetObject", "Download"],
  ["s3:GetObjectAttributes", "Read a file’s attributes"],
  ["s3:GetObjectVersionAttributes", "Read a version’s attributes"],
  ["s3:PutObject", "Upload"],
  ["s3:DeleteObject", "Delete"],
  ["s3:ListBucket", "List files"],
  ["s3:ListAllMyBuckets", "List buckets"],
];
const TRANSPORTS: Options = [
  ["", "As the endpoint is"],
  ["https", "HTTPS"],
  ["http", "Plain HTTP"],
];
const HOLDERS = {
  user: "The user’s policy",
  serviceAccount: "The service account’s policy",
  key: "The key’s policy",
  session: "The session’s policy",
};
const VERDICTS = { allowed: "Allows it", denied: "Denies it", notAllowed: "Does not allow it" };

interface Props {
  holder: string;
  bucket?: string;
  explain: (request: SupposedRequest) => Promise<Explanation>;
}

export function ExplainDialog({ holder, bucket, explain }: Props) {
  const actions = useId();
  const [action, setAction] = useState("s3:GetObject");
  const [explanation, setExplanation] = useState<Explanation>();
  async function check(values: Values) {
    setExplanation(undefined);
    const transport = values.text("secureTransport");
    setExplanation(
      await explain({
        action: action.trim(),
        bucket: values.optional("bucket"),
        key: values.exact("key") || undefined,
        prefix: values.exact("prefix") || undefined,
        sourceIp: values.optional("sourceIp"),
        secureTransport: transport ? transport === "https" : undefined,
      }),
    );
  }
  return (
    <Dialog
      wide
      title={`Check access for ${holder}`}
      description="Says whether a request would be allowed, and why. Nothing is sent to storage."
    >
      <Form action="Check" submit={check}>
        <div className="pair">
          <TextField
            label="Action"
            name="action"
            list={actions}
            value={action}
            onChange={(event) => setAction(event.target.value)}
            hint="Such as s3:PutObject or s3:ListBucket."
          />
          <TextField label="Bucket" name="bucket" defaultValue={bucket} required={false} />
        </div>
        <datalist id={actions}>
          <OptionList options={COMMON_ACTIONS} />
        </datalist>
        {/ListBucket/i.test(action) ? (
          <TextField label="Prefix" name="prefix" optional placeholder="reports/" />
        ) : (
          <TextField label="Object key" name="key" required={false} placeholder="reports/2030.csv" />
        )}
        <More label="Conditions">
          <div className="pair">
            <TextField label="Source address" name="sourceIp" optional placeholder="203.0.113.7" />
            <SelectField label="Transport" name="secureTransport" options={TRANSPORTS} />
          </div>
        </More>
      </Form>
      {explanation && (
        <Notice tone={explanation.allowed ? "good" : "bad"}>
          <strong>{explanation.allowed ? "Allowed." : "Denied."}</strong> {sentence(explanation.reason)}
          <div>
            <code>{explanation.resource}</code>
          </div>
        </Notice>
      )}
      {explanation?.policies.map((policy) => (
        <PolicyVerdict key={policy.holder} {...policy} />
      ))}
    </Dialog>
  );
}

function PolicyVerdict({ holder, verdict, statements }: ExplainedPolicy) {
  return (
    <div className="inset">
      <div className="row spread">
        <h3>{HOLDERS[holder]}</h3>
        <Badge tone={verdict === "allowed" ? "good" : "bad"}>{VERDICTS[verdict]}</Badge>
      </div>
      <ul>
        {statements.map(({ index, sid, effect, applies, reason }) => (
          <li key={index} className={applies ? undefined : "muted"}>
            <code>{sid ?? `Statement[${index}]`}</code> ({effect}){" "}
            {applies ? <strong>applies</strong> : `does not apply: ${reason}`}
          </li>
        ))}
      </ul>
    </div>
  );
}
