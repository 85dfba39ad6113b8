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
import { TaskTenant } from "./TaskTenant";
import { countersInWords, kindInWords } from "./wording";

export function timeTaken({ startedAt, finishedAt }: Task): string | null {
  return startedAt && finishedAt && formatDuration(Date.parse(finishedAt) - Date.parse(startedAt));
}

interface Filter {
  status?: TaskStatus;
  tenantId?: string;
}

export function useTasks(filter: Filter) {
  return useList(
    ["tasks", filter],
    (page) => reply(api.GET("/api/admin/tasks", { params: { query: { ...filter, ...page } } })),
    isUnderWay,
  );
}

export function TaskList({ filter }: { filter: Filter }) {
  return (
    <List
      label="Tasks"
      query={useTasks(filter)}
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
        {
          title: "Tenant",
          kind: "minor",
          cell: ({ tenantId, status }) => tenantId && <TaskTenant id={tenantId} status={status} />,
        },
        { title: "Created", cell: ({ queuedAt }) => <When time={queuedAt} /> },
        { title: "Took", kind: "number", cell: timeTaken },
      ]}
    />
  );
}
