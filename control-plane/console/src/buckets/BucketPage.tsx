import { Database } from "lucide-react";
import { Link, Route, Switch } from "wouter";
import { useInstallation, useOwnBuckets } from "../api/queries";
import type { Bucket } from "../api/schema";
import { FileBrowser } from "../files/FileBrowser";
import { CopyButton } from "../kit/Copy";
import { Page, Tabs } from "../kit/Page";
import { Empty, Loaded } from "../kit/states";
import { RetentionTab } from "../retention/RetentionTab";
import { BucketDetails } from "./BucketDetails";

export function BucketPage({ name }: { name: string }) {
  const buckets = useOwnBuckets();
  const endpoint = useInstallation().data?.s3Url;
  return (
    <Page
      title={name}
      description={
        endpoint && (
          <span className="endpoint">
            Endpoint <code>{endpoint}</code>
            <CopyButton text={endpoint} label="Copy endpoint" />
          </span>
        )
      }
    >
      <Loaded query={buckets}>
        {(buckets) => {
          const bucket = buckets.find((bucket) => bucket.name === name);
          return bucket ? <BucketTabs bucket={bucket} /> : <NoSuchBucket />;
        }}
      </Loaded>
    </Page>
  );
}

function BucketTabs({ bucket }: { bucket: Bucket }) {
  const base = `/buckets/${bucket.name}`;
  return (
    <>
      <Tabs
        label="Bucket"
        tabs={[
          [base, "Files"],
          [`${base}/retention`, "Retention"],
          [`${base}/details`, "Details"],
        ]}
      />
      <Switch>
        <Route path="/buckets/:name/retention">
          <RetentionTab bucket={bucket} />
        </Route>
        <Route path="/buckets/:name/details">
          <BucketDetails bucket={bucket} />
        </Route>
        <Route>
          <FileBrowser bucket={bucket} />
        </Route>
      </Switch>
    </>
  );
}

function NoSuchBucket() {
  return (
    <div className="card">
      <Empty
        icon={Database}
        title="You have no bucket of this name"
        text="It may have been removed, or be someone else’s."
        action={
          <Link href="/" className="button plain">
            Go to your files
          </Link>
        }
      />
    </div>
  );
}
