import { Check } from "lucide-react";
import { useState } from "react";
import { navigate } from "wouter/use-browser-location";
import { useOwnBuckets } from "../api/queries";
import type { Bucket, CreatedKey } from "../api/schema";
import { EntryCard } from "../entry/EntryCard";
import { KeySecret } from "../keys/KeySecret";
import { keysOf } from "../keys/routes";
import { Button } from "../kit/Button";
import { TextField } from "../kit/fields";
import { Form, type Values } from "../kit/Form";
import { Loaded } from "../kit/states";
import { useProfile } from "../shell/profile";
import { markWelcomed } from "./dismissal";
import { StorageStep } from "./StorageStep";

const STEPS = ["Storage", "Key", "Connect"];

export function WelcomePage() {
  const { id } = useProfile();
  const buckets = useOwnBuckets();
  const [bucket, setBucket] = useState<Bucket>();
  const [key, setKey] = useState<CreatedKey>();

  function leave() {
    markWelcomed(id);
    navigate(bucket ? `/buckets/${bucket.name}` : "/", { replace: true });
  }
  async function createKey(values: Values) {
    setKey(await keysOf().create({ name: values.text("name") }));
  }
  const skip = (
    <Button tone="quiet" onClick={leave}>
      Skip for now
    </Button>
  );

  if (!bucket) {
    return (
      <EntryCard
        wide
        above={<Steps current={0} />}
        below={skip}
        title="Welcome to Postern"
        description="Where should your files live? You can add more buckets later."
      >
        <Loaded query={buckets}>{([given]) => <StorageStep given={given} onChosen={setBucket} />}</Loaded>
      </EntryCard>
    );
  }
  if (!key) {
    return (
      <EntryCard
        wide
        above={<Steps current={1} />}
        below={skip}
        title="Make a key"
        description={
          <>
            Your bucket <strong>{bucket.name}</strong> is ready. Apps and S3 tools need a key to reach it.
          </>
        }
      >
        <Form action="Create key" submit={createKey}>
          <TextField
            label="Key name"
            name="name"
            defaultValue="My first key"
            hint="Name it after where you will use it."
            autoFocus
          />
        </Form>
      </EntryCard>
    );
  }
  return (
    <EntryCard wide above={<Steps current={2} />} title="Connect a client">
      <KeySecret created={key} bucket={bucket.name} />
      <div className="actions">
        <Button tone="primary" onClick={leave}>
          Go to your files
        </Button>
      </div>
    </EntryCard>
  );
}

function Steps({ current }: { current: number }) {
  return (
    <ol className="steps" aria-label="Steps">
      {STEPS.map((step, index) => (
        <li key={step} aria-current={index === current ? "step" : undefined}>
          <span>{index < current ? <Check /> : index + 1}</span>
          {step}
        </li>
      ))}
    </ol>
  );
}
