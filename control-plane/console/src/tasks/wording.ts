import type { Task } from "../api/schema";
import { formatBytes } from "../text/bytes";
import { capitalised, counted, spaced } from "../text/words";

/** Counters that are worded specially, in the order in which they are shown. */
const COUNTERS = new Map<string, (count: number) => string>([
  ["users", (count) => counted(count, "user")],
  ["keys", (count) => counted(count, "key")],
  ["buckets", (count) => counted(count, "bucket")],
  ["volumes", (count) => counted(count, "volume")],
  ["objects", (count) => counted(count, "object")],
  ["bytes", formatBytes],
  ["uploads", (count) => counted(count, "unfinished upload")],
]);

/** `tenantErasure` as "Tenant erasure". */
export function kindInWords({ kind }: Task): string {
  return capitalised(spaced(kind));
}

/** Such as "2 users, 14 objects, 3 MiB". What is zero is left out. */
export function countersInWords(counters: Record<string, number>): string {
  const names = new Set([...COUNTERS.keys(), ...Object.keys(counters)]);
  return [...names]
    .flatMap((name) => {
      const count = counters[name];
      return count ? [COUNTERS.get(name)?.(count) ?? `${count.toLocaleString()} ${spaced(name)}`] : [];
    })
    .join(", ");
}
