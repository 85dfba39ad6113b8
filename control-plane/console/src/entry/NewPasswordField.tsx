import { useEffect, useEffectEvent, useState } from "react";
import type { PasswordStrength } from "../api/schema";
import { TextField } from "../kit/fields";
import { useSettled } from "../kit/useSettled";
import { sentence } from "../text/words";

interface Props {
  label: string;
  name: string;
  judge: (password: string) => Promise<PasswordStrength>;
}

/** The server judges the password as it is typed, by the rule that it will apply on saving. */
export function NewPasswordField({ label, name, judge }: Props) {
  const [password, setPassword] = useState("");
  const [strength, setStrength] = useState<PasswordStrength>();
  const settled = useSettled(password);
  const ask = useEffectEvent(judge);
  useEffect(() => {
    if (!settled) return;
    let isCurrent = true;
    // Without a verdict the meter stays empty, and saving still checks.
    void ask(settled)
      .catch(() => undefined)
      .then((verdict) => isCurrent && setStrength(verdict));
    return () => void (isCurrent = false);
  }, [settled]);
  return (
    <TextField
      label={label}
      name={name}
      type="password"
      autoComplete="new-password"
      onChange={(event) => setPassword(event.target.value)}
      hint={<Strength strength={password ? strength : undefined} />}
    />
  );
}

function Strength({ strength }: { strength: PasswordStrength | undefined }) {
  const { score = 0, objection } = strength ?? {};
  const level = !strength ? 0 : objection ? Math.min(Math.max(score, 1), 2) : score;
  const verdict = objection
    ? `Too weak. ${sentence(objection.replace(/^(is|must|has|can) /, "it $1 "))}`
    : score === 4
      ? "Very strong."
      : "Strong.";
  return (
    <>
      <div className="strength" data-level={level}>
        <span />
        <span />
        <span />
        <span />
      </div>
      <p role="status">{strength ? verdict : "At least 12 characters. A few unrelated words work well."}</p>
    </>
  );
}
