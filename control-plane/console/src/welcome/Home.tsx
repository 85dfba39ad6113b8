import { useQuery } from "@tanstack/react-query";
import { Database, Lock } from "lucide-react";
import { Link, Redirect } from "wouter";
import { isForbidden } from "../api/problem";
import { useOwnBuckets } from "../api/queries";
import { keysOf } from "../keys/routes";
import { Page } from "../kit/Page";
import { Empty, Loaded, Loading } from "../kit/states";
import { useProfile } from "../shell/profile";
import { wasWelcomed } from "./dismissal";

/** Leads a newcomer to the wizard, and anyone else to their first bucket. */
export function Home() {
  const { id } = useProfile();
  const buckets = useOwnBuckets();
  const keys = useQuery({ queryKey: ["first-key"], queryFn: () => keysOf().list({ limit: 1 }) });
  if (isForbidden(buckets.error)) return <HiddenBuckets />;
  if (!wasWelcomed(id)) {
    if (keys.isPending || buckets.isPending) return <Loading />;
    if (keys.data?.items.length === 0) return <Redirect to="/welcome" replace />;
  }
  if (buckets.isFetching) return <Loading />;
  return (
    <Loaded query={buckets}>
      {([first]) => (first ? <Redirect to={`/buckets/${first.name}`} replace /> : <NoBuckets />)}
    </Loaded>
  );
}

function HiddenBuckets() {
  return (
    <Page title="Files">
      <div className="card">
        <Empty
          icon={Lock}
          title="Your policy does not let you list buckets"
          text="With a key and a bucket’s name, an S3 client can still do what the policy allows."
          action={
            <Link href="/settings/keys" className="button plain">
              Go to your keys
            </Link>
          }
        />
      </div>
    </Page>
  );
}

function NoBuckets() {
  return (
    <Page title="Files">
      <div className="card">
        <Empty
          icon={Database}
          title="You have no buckets yet"
          text="Take managed storage in one click, or connect your own."
          action={
            <Link href="/welcome" className="button primary">
              Set up storage
            </Link>
          }
        />
      </div>
    </Page>
  );
}
