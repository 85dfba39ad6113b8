export const BYTE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), BYTE_UNITS.length - 1);
  const amount = (bytes / 1024 ** power).toLocaleString(undefined, { maximumFractionDigits: 1 });
  return `${amount} ${BYTE_UNITS[power]}`;
}

/** The largest unit that loses nothing, so that saving a form unchanged changes nothing. */
export function exactBytes(bytes: number): { amount: number; power: number } {
  const power = bytes === 0 ? 0 : BYTE_UNITS.findLastIndex((_, power) => bytes % 1024 ** power === 0);
  return { amount: bytes / 1024 ** power, power };
}
