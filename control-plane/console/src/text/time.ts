export const DAY_MS = 86_400_000;

const STEPS = [
  ["year", 365 * DAY_MS],
  ["month", 30 * DAY_MS],
  ["day", DAY_MS],
  ["hour", 3_600_000],
  ["minute", 60_000],
] as const;

export function formatTime(time: string, timeStyle: "short" | "medium" = "short"): string {
  return new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle });
}

/** Usage is counted by UTC days. */
export function formatUtcDay(time: string): string {
  return new Date(time).toLocaleDateString(undefined, { month: "short", day: "numeric", timeZone: "UTC" });
}

export function relativeTime(time: string): string {
  const ahead = Date.parse(time) - Date.now();
  const step = STEPS.find(([, length]) => Math.abs(ahead) >= length);
  if (!step) return ahead > 5000 ? "in under a minute" : "just now";
  return new Intl.RelativeTimeFormat("en").format(Math.round(ahead / step[1]), step[0]);
}

export function formatDuration(milliseconds: number): string {
  const seconds = Math.ceil(milliseconds / 1000);
  if (seconds < 60) return `${seconds} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export function hasPassed(time: string | null): boolean {
  return time !== null && Date.parse(time) <= Date.now();
}

export function daysFromNow(days: number): string {
  return new Date(Date.now() + days * DAY_MS).toISOString();
}

/** The last `count` UTC days, oldest first, as 2030-01-31. */
export function lastUtcDays(count: number): string[] {
  return Array.from({ length: count }, (_, index) => daysFromNow(index + 1 - count).slice(0, 10));
}
