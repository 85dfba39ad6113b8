import { api, byId, reply } from "../api/client";
import { useInstallation, type FetchPage } from "../api/queries";
import type { Connection, ConnectionChange, NewConnection, NewConnectionTest } from "../api/schema";
import { useProfile } from "../shell/profile";

/** Whose connections: one's own, the operator's, or another user's. */
export type ConnectionOwner = "me" | "operator" | { userId: string };

export function connectionsOf(owner: ConnectionOwner) {
  const base = owner === "me" ? "/api/me/connections" : "/api/admin/connections";
  const list: FetchPage<Connection> = (query) =>
    typeof owner === "string"
      ? reply(api.GET(base, { params: { query } }))
      : reply(
          api.GET("/api/admin/users/{id}/connections", { params: { path: { id: owner.userId }, query } }),
        );
  return {
    list,
    create: (body: NewConnection) =>
      typeof owner === "string"
        ? reply(api.POST(base, { body }))
        : reply(api.POST("/api/admin/users/{id}/connections", { ...byId(owner.userId), body })),
    change: (id: string, body: ConnectionChange) => reply(api.PATCH(`${base}/{id}`, { ...byId(id), body })),
    remove: (id: string) => reply(api.DELETE(`${base}/{id}`, byId(id))),
    test: (id: string) => reply(api.POST(`${base}/{id}/test`, { ...byId(id), body: {} })),
    testUnsaved: (body: NewConnectionTest) => reply(api.POST(`${base}/test`, { body })),
  };
}

export function useMayConnect(): boolean {
  const installation = useInstallation().data;
  return useProfile().role === "admin" || installation?.ownConnections === true;
}
