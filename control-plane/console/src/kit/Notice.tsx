import { CircleAlert, CircleCheck, Info, TriangleAlert } from "lucide-react";
import type { ReactNode } from "react";

const ICONS = { neutral: Info, good: CircleCheck, warning: TriangleAlert, bad: CircleAlert };

export type Mood = keyof typeof ICONS;

export function Notice({ tone = "neutral", children }: { tone?: Mood; children: ReactNode }) {
  const Icon = ICONS[tone];
  return (
    <div className={`notice ${tone}`} role={tone === "bad" ? "alert" : "status"}>
      <Icon />
      <div>{children}</div>
    </div>
  );
}

export function Badge({ tone = "neutral", children }: { tone?: Mood; children: ReactNode }) {
  return <span className={`badge ${tone}`}>{children}</span>;
}
