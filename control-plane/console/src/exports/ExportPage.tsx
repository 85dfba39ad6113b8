import { useQuery } from "@tanstack/react-query";
import { api, byId, reply } from "../api/client";
import type { Export } from "../api/schema";
import { Badge, Notice } from "../kit/Notice";
import { Facts, Page } from "../kit/Page";
import { Loaded } from "../kit/states";
import { isUnderWay } from "../kit/WorkStatus";
import { counted } from "../text/words";
import { ExportMenu, RunNowButton } from "./ExportActions";
import { placeName } from "./places";
import { RunHistory } from "./RunHistory";
import { NextRuns } from "./ScheduleFields";

export function ExportPage({ id }: { id: string }) {
  const query = useQuery({
    queryKey: ["export", id],
    queryFn: () => reply(api.GET("/api/me/exports/{id}", byId(id))),
    refetchInterval: ({ state }) => (isUnderWay(state.data?.lastRun) ? 1500 : 30_000),
  });
  const subject = query.data;
  return (
    <Page
      title={subject?.name ?? "Export"}
      back={{ to: "/exports", label: "Exports" }}
      actions={
        subject && (
          <>
            <RunNowButton subject={subject} />
            <ExportMenu subject={subject} />
          </>
        )
      }
    >
      <Loaded query={query}>{(subject) => <ExportDetail {...subject} />}</Loaded>
    </Page>
  );
}

function ExportDetail({
  id,
  source,
  destination,
  compression,
  description,
  paused,
  nextRuns,
  consecutiveFailures,
}: Export) {
  return (
    <>
      {consecutiveFailures > 1 && (
        <Notice tone="warning">
          The last {counted(consecutiveFailures, "run")} failed. The history says why.
        </Notice>
      )}
      <div className="card">
        <Facts
          facts={{
            From: placeName(source),
            To: placeName(destination),
            Compression: compression === "gzip" ? "gzip" : "None",
            Schedule: (
              <>
                {description} {paused && <Badge tone="warning">Paused</Badge>}
              </>
            ),
            "Next runs": nextRuns.length > 0 && <NextRuns runs={nextRuns} />,
          }}
        />
      </div>
      <RunHistory exportId={id} />
    </>
  );
}
