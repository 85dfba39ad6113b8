import { Link } from "wouter";
import { navigate } from "wouter/use-browser-location";
import { refreshAll, useInstallation } from "../api/queries";
import type { Bucket } from "../api/schema";
import { Snippets } from "../keys/Snippets";
import { Button } from "../kit/Button";
import { Facts, Section, Setting } from "../kit/Page";
import { Loaded } from "../kit/states";
import { formatTime } from "../text/time";
import { AUDIENCES, confirmRemoval, storageOf } from "./BucketsSection";
import { bucketsOf } from "./routes";

export function BucketDetails({ bucket }: { bucket: Bucket }) {
  const installation = useInstallation();
  async function remove() {
    await bucketsOf("me").remove(bucket.id);
    void refreshAll();
    navigate("/");
  }
  return (
    <>
      <div className="card">
        <Facts
          facts={{
            "Stored in": storageOf(bucket),
            For: bucket.audience === "user" ? "Only you" : AUDIENCES[bucket.audience],
            Added: formatTime(bucket.createdAt),
          }}
        />
      </div>
      <Section
        title="Use it from a client"
        description={
          <>
            Fill in one of <Link href="/settings/keys">your keys</Link>.
          </>
        }
      >
        <Loaded query={installation}>
          {({ s3Url }) => (
            <Snippets
              endpoint={s3Url}
              bucket={bucket.name}
              accessKeyId="ACCESS_KEY_ID"
              secretAccessKey="SECRET_ACCESS_KEY"
            />
          )}
        </Loaded>
      </Section>
      {bucket.removable && (
        <div className="card">
          <Setting
            title="Remove this bucket"
            description="Its files stay in their volume until an administrator erases it."
            actions={<Button onClick={() => confirmRemoval(bucket, remove)}>Remove bucket</Button>}
          />
        </div>
      )}
    </>
  );
}
