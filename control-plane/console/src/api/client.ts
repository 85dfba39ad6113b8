import createClient from "openapi-fetch";
import { ApiError } from "./problem";
import type { paths } from "./schema";
import { authorized } from "./session";

/** The routes that need no token. */
export const publicApi = createClient<paths>({ fetch: send });

export const api = createClient<paths>({
  fetch: (request) =>
    authorized((authorization) => {
      const copy = request.clone();
      copy.headers.set("Authorization", authorization);
      return send(copy);
    }),
});

function send(request: Request): Promise<Response> {
  return fetch(request).catch(() => Promise.reject(ApiError.unreachable()));
}

/** A call's reply, or an {@link ApiError} thrown. */
export async function reply<T>(call: Promise<{ data?: T; error?: unknown; response: Response }>): Promise<T> {
  const { data, error, response } = await call;
  if (!response.ok) throw ApiError.fromReply(response.status, error);
  return data as T;
}

/** The parameters of a route with one `{id}`. */
export function byId(id: string) {
  return { params: { path: { id } } };
}
