import { LoaderCircle, type LucideIcon } from "lucide-react";
import type { ComponentProps } from "react";

export type Tone = "primary" | "danger" | "plain" | "quiet";

interface Props extends ComponentProps<"button"> {
  tone?: Tone;
  icon?: LucideIcon;
  /** Ignores presses but, unlike `disabled`, keeps the focus. */
  busy?: boolean;
}

export function Button({ tone = "plain", icon: Icon, busy, children, onClick, ...rest }: Props) {
  return (
    <button
      type="button"
      className={`button ${tone}`}
      aria-disabled={busy || undefined}
      onClick={busy ? (event) => event.preventDefault() : onClick}
      {...rest}
    >
      {busy ? <LoaderCircle className="spin" /> : Icon && <Icon />}
      {children}
    </button>
  );
}

export function IconButton({ label, ...rest }: Props & { label: string; icon: LucideIcon }) {
  return <Button className="button quiet square" aria-label={label} title={label} {...rest} />;
}
