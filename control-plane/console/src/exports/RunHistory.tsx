import { Download, History } from "lucide-react";
import { api, byId, reply } from "../api/client";
import { useList } from "../api/queries";
import type { Run } from "../api/schema";
import { IconButton } from "../kit/Button";
import { Section, When } from "../kit/Page";
import { saveFrom } from "../kit/saving";
import { List, Titled } from "../kit/Table";
import { announceFailure } from "../kit/toasts";
import { isUnderWay, WorkStatus } from "../kit/WorkStatus";
import { formatBytes } from "../text/bytes";
import { formatDuration, relativeTime } from "../text/time";
import { counted, sentence } from "../text/words";

export function RunHistory({ exportId }: { exportId: string }) {
  const runs = useList(
    ["runs", exportId],
    (query) => reply(api.GET("/api/me/exports/{id}/runs", { params: { path: { id: exportId }, query } })),
    isUnderWay,
  );
  const downloadButton = ({ id, number, downloadable }: Run) =>
    downloadable && (
      <IconButton
        icon={Download}
        label={`Download run ${number}`}
        onClick={() => void download(id).catch(announceFailure)}
      />
    );
  return (
    <Section title="History">
      <List
        label="Runs"
        query={runs}
        rowKey={({ id }) => id}
        empty={{ icon: History, title: "It has not run yet" }}
        columns={[
          {
            title: "Run",
            kind: "main",
            cell: (run) => (
              <Titled title={`Run ${run.number}, ${run.trigger === "manual" ? "on demand" : "on schedule"}`}>
                <Progress run={run} />
              </Titled>
            ),
          },
          { title: "Status", cell: (run) => <WorkStatus work={run} /> },
          { title: "Started", cell: ({ startedAt }) => <When time={startedAt} otherwise="Not yet" /> },
          {
            title: "Took",
            kind: "number",
            cell: ({ startedAt, finishedAt }) =>
              startedAt && finishedAt && formatDuration(Date.parse(finishedAt) - Date.parse(startedAt)),
          },
          { title: "Actions", kind: "controls", cell: downloadButton },
        ]}
      />
    </Section>
  );
}

async function download(runId: string) {
  saveFrom((await reply(api.GET("/api/me/runs/{id}/download", byId(runId)))).path);
}

function Progress({ run }: { run: Run }) {
  const { status, bytesCopied, bytesTotal, error, nextAttemptAt } = run;
  return (
    <>
      {status === "running" && bytesTotal !== null && (
        <progress aria-label={`Run ${run.number}`} value={bytesCopied} max={bytesTotal || 1} />
      )}
      <p>{tally(run)}</p>
      {error && (
        <p className="bad">
          {sentence(error)} {nextAttemptAt && `Next attempt ${relativeTime(nextAttemptAt)}.`}
        </p>
      )}
    </>
  );
}

function tally(run: Run): string {
  const { filesTotal, filesCopied, filesUnchanged, filesFailed, bytesCopied, bytesTotal } = run;
  if (filesTotal === null) return run.status === "running" ? "Looking for changes…" : "";
  if (isUnderWay(run)) {
    return `${filesCopied.toLocaleString()} of ${counted(filesTotal, "file")}, ${formatBytes(bytesCopied)} of ${formatBytes(bytesTotal ?? 0)}`;
  }
  const parts = [
    filesTotal === 0 ? "Nothing new" : `${counted(filesCopied, "file")} copied (${formatBytes(bytesCopied)})`,
    filesUnchanged > 0 && `${filesUnchanged.toLocaleString()} unchanged`,
    filesFailed > 0 && `${filesFailed.toLocaleString()} failed`,
  ];
  return parts.filter(Boolean).join(", ");
}
