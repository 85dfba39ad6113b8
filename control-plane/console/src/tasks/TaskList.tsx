import { ListChecks } from "lucide-react";
import { Link } from "wouter";
import { api, reply } from "../api/client";
import { useList } from "../api/queries";
import type { Task, TaskStatus } from "../api/schema";
import { When } from "../kit/Page";
import { List, Titled } from "../kit/Table";
import { isUnderWay, WorkStatus } from "../kit/WorkStatus";
import { formatDuration } from "../text/time";
import { sentence } from "../text/words";
import { countersInWords, kindInWords } from "./wording";

export function timeTaken({ startedAt, finishedAt }: Task): string | null {
  return startedAt && finishedAt && formatDuration(Date.parse(finishedAt) - Date.parse(startedAt));
}

export function TaskList({ filter }: { filter: { status?: TaskStatus; tenantId?: string } }) {
  const tasks = useList(
    ["tasks", filter],
    (page) => reply(api.GET("/api/admin/tasks", { params: { query: { ...filter, ...page } } })),
    isUnderWay,
  );
  return (
    <List
      label="Tasks"
      query={tasks}
      rowKey={({ id }) => id}
      empty={{
        icon: ListChecks,
        title: filter.status ? "No task matches" : "No tasks",
        text: "Erasing a volume or a tenant starts one.",
      }}
      columns={[
        {
          title: "Task",
          kind: "main",
          cell: (task) => (
            <Titled title={<Link href={`/admin/tasks/${task.id}`}>{kindInWords(task)}</Link>}>
              <p>{countersInWords(task.progress)}</p>
              {task.error && <p className="bad">{sentence(task.error)}</p>}
            </Titled>
          ),
        },
        { title: "Status", cell: (task) => <WorkStatus work={task} /> },
        { title: "Queued", cell: ({ queuedAt }) => <When time={queuedAt} /> },
        { title: "Took", kind: "number", cell: timeTaken },
      ]}
    />
  );
}
