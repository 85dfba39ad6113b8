import { navigate, useSearch } from "wouter/use-browser-location";

type Parameters = Record<string, string | undefined>;

/** Leaves out what is empty. */
export function withQuery(path: string, parameters: Parameters): string {
  const given = Object.entries(parameters).filter((entry): entry is [string, string] => Boolean(entry[1]));
  const query = new URLSearchParams(given).toString().replaceAll("%2F", "/");
  return query ? `${path}?${query}` : path;
}

/** The address bar's query, and a way to change parts of it without adding to the history. */
export function useAddressQuery(): [Parameters, (change: Parameters) => void] {
  return [parse(useSearch()), changeQuery];
}

function changeQuery(change: Parameters) {
  navigate(withQuery(location.pathname, { ...parse(location.search), ...change }), { replace: true });
}

function parse(query: string): Parameters {
  return Object.fromEntries(new URLSearchParams(query));
}
