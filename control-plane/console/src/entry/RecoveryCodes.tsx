import { Download } from "lucide-react";
import { Button } from "../kit/Button";
import { CopyButton } from "../kit/Copy";
import { saveBlob } from "../kit/saving";

export const RECOVERY_ADVICE =
  "If you lose your authenticator, each of these signs you in once. They will not be shown again.";

export function RecoveryCodes({ codes }: { codes: string[] }) {
  const text = `${codes.join("\n")}\n`;
  const save = () => saveBlob(new Blob([text], { type: "text/plain" }), "postern-recovery-codes.txt");
  return (
    <>
      <ul className="recovery-codes" aria-label="Recovery codes">
        {codes.map((code) => (
          <li key={code}>
            <code>{code}</code>
          </li>
        ))}
      </ul>
      <div className="row">
        <Button icon={Download} onClick={save}>
          Download
        </Button>
        <CopyButton text={text} label="Copy" worded />
      </div>
    </>
  );
}
