import { Search } from "lucide-react";
import { useEffect, useEffectEvent, useState } from "react";
import { TYPING_PAUSE_MS } from "./useSettled";

interface Props {
  label: string;
  value: string | undefined;
  onChange: (value: string) => void;
}

/** Reports its text once typing has paused. */
export function SearchBox({ label, value = "", onChange }: Props) {
  const [draft, setDraft] = useState<string>();
  const report = useEffectEvent((text: string) => {
    onChange(text);
    setDraft(undefined);
  });
  useEffect(() => {
    if (draft === undefined) return;
    const timer = setTimeout(() => report(draft), TYPING_PAUSE_MS);
    return () => clearTimeout(timer);
  }, [draft]);
  return (
    <div className="search">
      <Search />
      <input
        type="search"
        aria-label={label}
        placeholder={label}
        autoCapitalize="none"
        spellCheck={false}
        value={draft ?? value}
        onChange={(event) => setDraft(event.target.value)}
      />
    </div>
  );
}
