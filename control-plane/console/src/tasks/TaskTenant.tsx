import { useQuery } from "@tanstack/react-query";
import { Link } from "wouter";
import { api, byId, reply } from "../api/client";
import { hasCode } from "../api/problem";
import type { TaskStatus } from "../api/schema";

/** Read again when the task's status changes, since the task may be what removes the tenant. */
export function TaskTenant({ id, status }: { id: string; status: TaskStatus }) {
  const { data, error } = useQuery({
    queryKey: ["tenant", id, status],
    queryFn: () => reply(api.GET("/api/admin/tenants/{id}", byId(id))),
  });
  if (!data || hasCode(error, "notFound")) return <code>{id}</code>;
  return <Link href={`/admin/tenants/${id}`}>{data.name}</Link>;
}
