import { useQuery } from "@tanstack/react-query";
import { Database } from "lucide-react";
import { Link, Redirect } from "wouter";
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
  if (!wasWelcomed(id)) {
    if (keys.isPending) return <Loading />;
    if (keys.data?.items.length === 0) return <Redirect to="/welcome" replace />;
  }
  if (buckets.isFetching) return <Loading />;
  return (
    <Loaded query={buckets}>
      {([first]) => (first ? <Redirect to={`/buckets/${first.name}`} replace /> : <NoBuckets />)}
    </Loaded>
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
