import { useAddressQuery } from "../address";
import { Page } from "../kit/Page";
import { Segments } from "../kit/Segments";
import { VolumeList } from "../volumes/VolumeList";
import { TenantSelect } from "./TenantSelect";

const VIEWS = [
  ["", "All"],
  ["false", "Without a bucket"],
] as const;

export function VolumesPage() {
  const [{ tenant, shown }, change] = useAddressQuery();
  const onlyUnshown = shown === "false";
  return (
    <Page
      title="Volumes"
      description="Where files are kept, and whose they are. A volume outlives its buckets; once none shows it, it can be given to a user or erased."
    >
      <div className="section">
        <div className="toolbar">
          <Segments
            label="Which volumes"
            options={VIEWS}
            value={onlyUnshown ? "false" : ""}
            onChange={(shown) => change({ shown })}
          />
          <TenantSelect value={tenant} onChange={(tenant) => change({ tenant })} />
        </div>
        <VolumeList filter={{ tenantId: tenant, shown: onlyUnshown ? false : undefined }} />
      </div>
    </Page>
  );
}
