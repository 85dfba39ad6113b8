import { api, byId, reply } from "../api/client";
import type { FetchPage } from "../api/queries";
import type { Bucket, NewBucket } from "../api/schema";

/** Whom a bucket is for. */
export type BucketOwner = "me" | "everyone" | { userId: string } | { tenantId: string };

interface BucketRoutes {
  list: FetchPage<Bucket>;
  create: (body: NewBucket) => Promise<Bucket>;
  remove: (id: string) => Promise<unknown>;
}

export function bucketsOf(owner: BucketOwner): BucketRoutes {
  if (owner === "me") {
    return {
      list: (query) => reply(api.GET("/api/me/buckets", { params: { query } })),
      create: (body) => reply(api.POST("/api/me/buckets", { body })),
      remove: (id) => reply(api.DELETE("/api/me/buckets/{id}", byId(id))),
    };
  }
  const remove = (id: string) => reply(api.DELETE("/api/admin/buckets/{id}", byId(id)));
  if (owner === "everyone") {
    return {
      list: (query) =>
        reply(api.GET("/api/admin/buckets", { params: { query: { ...query, audience: owner } } })),
      create: (body) => reply(api.POST("/api/admin/buckets", { body })),
      remove,
    };
  }
  const [route, id] =
    "userId" in owner
      ? (["/api/admin/users/{id}/buckets", owner.userId] as const)
      : (["/api/admin/tenants/{id}/buckets", owner.tenantId] as const);
  return {
    list: (query) => reply(api.GET(route, { params: { path: { id }, query } })),
    create: (body) => reply(api.POST(route, { ...byId(id), body })),
    remove,
  };
}
