import { useQuery } from "@tanstack/react-query";
import { api, byId, reply } from "../api/client";
import type { Task } from "../api/schema";
import { Notice } from "../kit/Notice";
import { Facts, Page } from "../kit/Page";
import { Loaded } from "../kit/states";
import { isUnderWay, WorkStatus } from "../kit/WorkStatus";
import { formatTime, relativeTime } from "../text/time";
import { sentence } from "../text/words";
import { ErasureRecord, type ErasureResult } from "./ErasureRecord";
import { timeTaken } from "./TaskList";
import { TaskTenant } from "./TaskTenant";
import { countersInWords, kindInWords } from "./wording";

const ERASURES = ["tenantErasure", "volumeErasure"];

export function TaskPage({ id }: { id: string }) {
  const task = useQuery({
    queryKey: ["task", id],
    queryFn: () => reply(api.GET("/api/admin/tasks/{id}", byId(id))),
    refetchInterval: ({ state }) => isUnderWay(state.data) && 1000,
  });
  return (
    <Page
      title={task.data ? kindInWords(task.data) : "Task"}
      description={<code>{id}</code>}
      back={{ to: "/admin/tasks", label: "Tasks" }}
    >
      <Loaded query={task}>{(task) => <TaskDetail task={task} />}</Loaded>
    </Page>
  );
}

function TaskDetail({ task }: { task: Task }) {
  const { kind, status, tenantId, error, nextAttemptAt, attempts, result } = task;
  const record = ERASURES.includes(kind) && (result as ErasureResult | null);
  return (
    <>
      {error && (
        <Notice tone={status === "failed" ? "bad" : "warning"}>
          {sentence(error)} {nextAttemptAt && `Next attempt ${relativeTime(nextAttemptAt)}.`}
          {status === "failed" && ERASURES.includes(kind) && "Start the erasure again to finish it."}
        </Notice>
      )}
      <div className="card">
        <Facts
          facts={{
            Status: (
              <span role="status">
                <WorkStatus work={task} />
              </span>
            ),
            Progress: !record && (countersInWords(task.progress) || (isUnderWay(task) && "Nothing yet")),
            Tenant: tenantId && <TaskTenant id={tenantId} status={status} />,
            Queued: formatTime(task.queuedAt, "medium"),
            Started: task.startedAt && formatTime(task.startedAt, "medium"),
            Took: timeTaken(task),
            Attempts: attempts > 1 && attempts,
          }}
        />
      </div>
      {record && <ErasureRecord {...record} />}
    </>
  );
}
