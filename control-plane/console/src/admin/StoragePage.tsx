import { BucketsSection } from "../buckets/BucketsSection";
import { ConnectionsSection } from "../connections/ConnectionsSection";
import { Page } from "../kit/Page";

export function StoragePage() {
  return (
    <Page title="Storage" description="What belongs to the installation rather than to one user.">
      <ConnectionsSection owner="operator" />
      <BucketsSection
        owner="everyone"
        title="Buckets for everyone"
        description="Every user sees these, each with a part of their own unless shared."
      />
    </Page>
  );
}
