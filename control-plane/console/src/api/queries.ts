import { QueryClient, useInfiniteQuery, useQuery, type QueryKey } from "@tanstack/react-query";
import { api, publicApi, reply } from "./client";
import { ApiError } from "./problem";
import { signedInUserId } from "./session";

export const queryClient = new QueryClient({
  defaultOptions: {
    queries: {
      staleTime: 5000,
      networkMode: "always",
      retry: (failures, error) =>
        failures < 1 && error instanceof ApiError && [0, 503].includes(error.status),
    },
    // Variables and results can be secrets, which should not outlast their form.
    mutations: { networkMode: "always", gcTime: 0 },
  },
});

signedInUserId.subscribe(() =>
  queryClient.removeQueries({ type: "all", predicate: (query) => !query.isStatic() }),
);

/** After a change, whatever is on show is read again. */
export function refreshAll(): Promise<void> {
  return queryClient.invalidateQueries();
}

interface Page<T> {
  items: T[];
  nextCursor: string | null;
}

export type FetchPage<T> = (query: { cursor?: string; limit: number }) => Promise<Page<T>>;

/** A list that grows a page at a time. `isChanging` items keep it refreshing. */
export function useList<T>(queryKey: QueryKey, fetchPage: FetchPage<T>, isChanging?: (item: T) => boolean) {
  return useInfiniteQuery({
    queryKey,
    queryFn: ({ pageParam }) => fetchPage({ cursor: pageParam, limit: 50 }),
    initialPageParam: undefined as string | undefined,
    getNextPageParam: (page) => page.nextCursor,
    select: ({ pages }) => pages.flatMap((page) => page.items),
    refetchInterval: ({ state }) =>
      isChanging && state.data?.pages.some((page) => page.items.some(isChanging)) ? 1500 : false,
  });
}

export async function allPages<T>(fetchPage: FetchPage<T>): Promise<T[]> {
  const items: T[] = [];
  let cursor: string | undefined;
  do {
    const page = await fetchPage({ cursor, limit: 1000 });
    items.push(...page.items);
    cursor = page.nextCursor ?? undefined;
  } while (cursor);
  return items;
}

export function useInstallation() {
  return useQuery({
    queryKey: ["installation"],
    queryFn: () => reply(publicApi.GET("/api/installation")),
    staleTime: "static",
  });
}

export function useOwnBuckets() {
  return useQuery({
    queryKey: ["own-buckets"],
    queryFn: () => allPages((query) => reply(api.GET("/api/me/buckets", { params: { query } }))),
  });
}
