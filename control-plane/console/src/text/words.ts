export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** `accessKeyId` as "access key id". */
export function spaced(name: string): string {
  return name.replace(/[A-Z]/g, (capital) => ` ${capital.toLowerCase()}`);
}

/** The API's messages are clauses. */
export function sentence(clause: string): string {
  return capitalised(clause) + (/[.!?]$/.test(clause) ? "" : ".");
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
}

export function shortCount(count: number): string {
  return count.toLocaleString(undefined, { notation: count < 10_000 ? "standard" : "compact" });
}
