import { Check, Copy } from "lucide-react";
import { useEffect, useState } from "react";
import { Button, IconButton } from "./Button";
import { announceFailure } from "./toasts";

/** Pages served over plain HTTP have no Clipboard API. */
export async function copyText(text: string) {
  if (isSecureContext) return navigator.clipboard.writeText(text);
  const fill = (event: ClipboardEvent) => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", fill);
  const copied = document.execCommand("copy");
  document.removeEventListener("copy", fill);
  if (!copied) throw new Error("the browser did not allow copying; select the text instead");
}

export function CopyButton({ text, label, worded }: { text: string; label: string; worded?: boolean }) {
  const [copied, setCopied] = useState(false);
  useEffect(() => {
    if (!copied) return;
    const timer = setTimeout(() => setCopied(false), 2000);
    return () => clearTimeout(timer);
  }, [copied]);
  const button = {
    icon: copied ? Check : Copy,
    onClick: () => void copyText(text).then(() => setCopied(true), announceFailure),
  };
  return (
    <>
      {worded ? <Button {...button}>{label}</Button> : <IconButton {...button} label={label} />}
      <span className="unseen" role="status">
        {copied && "Copied"}
      </span>
    </>
  );
}

/** A value to take elsewhere, in full. */
export function CopyField({ label, value }: { label: string; value: string }) {
  return (
    <div className="field" role="group" aria-label={label}>
      <span className="field-label">{label}</span>
      <div className="copy-field">
        <code>{value}</code>
        <CopyButton text={value} label={`Copy ${label.toLowerCase()}`} />
      </div>
    </div>
  );
}
