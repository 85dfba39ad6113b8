import { api, reply } from "../api/client";
import type { FetchPage } from "../api/queries";
import type { CreatedKey, Explanation, Key, KeyChange, NewKey, SupposedRequest } from "../api/schema";

export interface KeyRoutes {
  list: FetchPage<Key>;
  create: (body: NewKey) => Promise<CreatedKey>;
  change: (accessKeyId: string, body: KeyChange) => Promise<Key>;
  revoke: (accessKeyId: string) => Promise<unknown>;
  explain: (body: SupposedRequest) => Promise<Explanation>;
}

const OWN: KeyRoutes = {
  list: (query) => reply(api.GET("/api/me/keys", { params: { query } })),
  create: (body) => reply(api.POST("/api/me/keys", { body })),
  change: (accessKeyId, body) =>
    reply(api.PATCH("/api/me/keys/{accessKeyId}", { params: { path: { accessKeyId } }, body })),
  revoke: (accessKeyId) =>
    reply(api.DELETE("/api/me/keys/{accessKeyId}", { params: { path: { accessKeyId } } })),
  explain: (body) => reply(api.POST("/api/me/explain", { body })),
};

/** One's own keys or, for an administrator, another user's. */
export function keysOf(id?: string): KeyRoutes {
  if (!id) return OWN;
  const path = { id };
  const one = "/api/admin/users/{id}/keys/{accessKeyId}";
  return {
    list: (query) => reply(api.GET("/api/admin/users/{id}/keys", { params: { path, query } })),
    create: (body) => reply(api.POST("/api/admin/users/{id}/keys", { params: { path }, body })),
    change: (accessKeyId, body) => reply(api.PATCH(one, { params: { path: { id, accessKeyId } }, body })),
    revoke: (accessKeyId) => reply(api.DELETE(one, { params: { path: { id, accessKeyId } } })),
    explain: (body) => reply(api.POST("/api/admin/users/{id}/explain", { params: { path }, body })),
  };
}
