import { Link } from "wouter";
import type { ErasureExemption, VolumeContents } from "../api/schema";
import { Badge, Notice } from "../kit/Notice";
import { Section } from "../kit/Page";
import { Table, Titled } from "../kit/Table";
import { counted, sentence } from "../text/words";
import { countersInWords } from "./wording";

/** The API's document leaves a task's result untyped. */
export interface ErasureResult {
  erased: Record<string, number>;
  keptVolumes: number;
  kept: Kept[];
}

interface Kept extends VolumeContents {
  volumeId: string;
  name: string;
  cause: ErasureExemption;
  keys: string[];
  reason: string | null;
}

export const EXEMPTIONS: Record<ErasureExemption, { label: string; explanation: string }> = {
  usersStorage: {
    label: "A user’s own storage",
    explanation: "Postern never erases storage that a user connected.",
  },
  shared: { label: "Shared", explanation: "Others may reach the same objects." },
  refused: { label: "Locked or refused", explanation: "The backend would not delete everything." },
};

export function ErasureRecord({ erased, keptVolumes, kept }: ErasureResult) {
  const went = countersInWords(erased);
  return (
    <>
      <Notice tone={kept.some(({ cause }) => cause === "refused") ? "warning" : "good"}>
        {went ? `Erased: ${went}.` : "Nothing was deleted from storage."}{" "}
        {keptVolumes > 0 ? `Kept: ${counted(keptVolumes, "volume")}.` : "Nothing was kept."}
      </Notice>
      {keptVolumes > 0 && (
        <Section
          title="What was kept"
          description={
            <>
              {keptVolumes > kept.length && `These are the first ${kept.length}. `}
              What is left in the operator’s storage is listed under{" "}
              <Link href="/admin/volumes">Volumes</Link>.
            </>
          }
        >
          <div className="card">
            <Table
              label="Kept volumes"
              rows={kept}
              rowKey={({ volumeId }) => volumeId}
              columns={[
                { title: "Volume", kind: "main", cell: (volume) => <KeptVolume {...volume} /> },
                {
                  title: "Why",
                  cell: ({ cause }) => (
                    <Badge tone={cause === "refused" ? "warning" : "neutral"}>
                      {EXEMPTIONS[cause].label}
                    </Badge>
                  ),
                },
              ]}
            />
          </div>
        </Section>
      )}
    </>
  );
}

function KeptVolume({ name, cause, objects, bytes, uploads, keys, reason }: Kept) {
  const left = countersInWords({ objects, bytes, uploads });
  return (
    <Titled title={name}>
      <p>
        {EXEMPTIONS[cause].explanation} {reason && sentence(reason)} {left && `Left: ${left}.`}
      </p>
      <ul>
        {[...new Set(keys)].map((key) => (
          <li key={key}>
            <code>{key}</code>
          </li>
        ))}
      </ul>
    </Titled>
  );
}
