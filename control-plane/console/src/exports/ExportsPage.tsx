import { CalendarClock, Plus } from "lucide-react";
import { Link } from "wouter";
import { api, reply } from "../api/client";
import { useList } from "../api/queries";
import { Button } from "../kit/Button";
import { openDialog } from "../kit/dialogs";
import { Page, When } from "../kit/Page";
import { List, Titled } from "../kit/Table";
import { isUnderWay, WorkStatus } from "../kit/WorkStatus";
import { ExportMenu, RunNowButton } from "./ExportActions";
import { ExportDialog } from "./ExportDialog";
import { placeName } from "./places";

export function ExportsPage() {
  const exports = useList(
    ["exports"],
    (query) => reply(api.GET("/api/me/exports", { params: { query } })),
    ({ lastRun }) => isUnderWay(lastRun),
  );
  return (
    <Page
      title="Exports"
      description="Copy new and changed files to another bucket, on a schedule or on demand."
      actions={
        <Button tone="primary" icon={Plus} onClick={() => openDialog(<ExportDialog />)}>
          Create export
        </Button>
      }
    >
      <List
        label="Exports"
        query={exports}
        rowKey={({ id }) => id}
        empty={{
          icon: CalendarClock,
          title: "No exports",
          text: "Have invoices, reports or events delivered to your own storage.",
        }}
        columns={[
          {
            title: "Export",
            kind: "main",
            cell: ({ id, name, source, destination }) => (
              <Titled title={<Link href={`/exports/${id}`}>{name}</Link>}>
                {placeName(source)} → {placeName(destination)}
              </Titled>
            ),
          },
          { title: "Schedule", kind: "prose", cell: ({ description }) => description },
          {
            title: "Next run",
            cell: ({ paused, nextRuns }) => (
              <When time={nextRuns[0]?.at} otherwise={paused ? "Paused" : "None"} />
            ),
          },
          {
            title: "Last run",
            cell: ({ lastRun }) =>
              lastRun ? <WorkStatus work={lastRun} /> : <span className="muted">None</span>,
          },
          {
            title: "Actions",
            kind: "controls",
            cell: (subject) => (
              <>
                <RunNowButton subject={subject} compact />
                <ExportMenu subject={subject} />
              </>
            ),
          },
        ]}
      />
    </Page>
  );
}
