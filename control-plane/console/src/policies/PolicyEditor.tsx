import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { useRef, useState } from "react";
import { publicApi, reply } from "../api/client";
import type { Policy, PolicyFault } from "../api/schema";
import { FormDialog } from "../kit/dialogs";
import { Field } from "../kit/fields";
import type { Values } from "../kit/Form";
import { Notice } from "../kit/Notice";
import { useSettled } from "../kit/useSettled";
import { sentence } from "../text/words";
import { PresetPicker, usePreset } from "./PresetPicker";

function policyText(policy: Policy | null): string {
  return policy ? JSON.stringify(policy, null, 2) : "";
}

/** The text goes as typed, so that the server's lines and columns are the editor's. */
export function readPolicy(values: Values): string | null {
  return values.text("policy") ? values.exact("policy") : null;
}

interface DialogProps {
  holder: string;
  policy: Policy | null;
  save: (policy: string | null) => Promise<unknown>;
}

export function PolicyDialog({ holder, policy, save }: DialogProps) {
  return (
    <FormDialog
      wide
      title={`Policy for ${holder}`}
      description="In AWS’s policy grammar. A policy can only narrow access."
      action="Save policy"
      done="Policy saved"
      submit={(values) => save(readPolicy(values))}
    >
      <PolicyEditor policy={policy} />
    </FormDialog>
  );
}

export function PolicyEditor({ policy }: { policy: Policy | null }) {
  const [typed, setTyped] = useState(policyText(policy));
  const preset = usePreset();
  const text = preset.policy ? policyText(preset.policy) : typed;
  const area = useRef<HTMLTextAreaElement>(null);
  const settled = useSettled(text);
  const check = useQuery({
    queryKey: ["policy-check", settled],
    queryFn: () => reply(publicApi.POST("/api/policies/validate", { body: { policy: settled } })),
    enabled: settled.trim() !== "",
    placeholderData: keepPreviousData,
    staleTime: "static",
  });
  const isEmpty = text.trim() === "";
  const fault = isEmpty ? undefined : check.data?.error;
  const notices = isEmpty ? [] : (check.data?.notices ?? []);
  const lines = text.split("\n");

  function edit(text: string) {
    setTyped(text);
    preset.choose({ name: "" });
  }

  function goTo({ line, column }: PolicyFault) {
    const before = [...lines.slice(0, line - 1), [...(lines[line - 1] ?? "")].slice(0, column - 1).join("")];
    const offset = before.join("\n").length;
    area.current?.setSelectionRange(offset, offset);
    area.current?.focus();
  }

  const located = (remark: PolicyFault) => (
    <>
      <button type="button" className="link" onClick={() => goTo(remark)}>
        Line {remark.line}, column {remark.column}
      </button>
      {remark.path && ` (${remark.path})`}: {remark.message}
    </>
  );
  const verdict = (
    <p role="status">
      {isEmpty && "Without a policy, nothing is narrowed."}
      {!isEmpty &&
        (check.error
          ? sentence(check.error.message)
          : check.data?.valid && <span className="good">This policy is valid.</span>)}
      {fault && <span className="bad">{located(fault)}</span>}
    </p>
  );
  return (
    <>
      <PresetPicker {...preset} />
      <Field label="Policy" name="policy" hint={verdict}>
        {(wiring) => (
          <div className="editor">
            <div className="editor-lines" aria-hidden>
              {lines.map((_, index) => (
                <div key={index} className={index + 1 === fault?.line ? "at-fault" : undefined}>
                  {index + 1}
                </div>
              ))}
            </div>
            <textarea
              {...wiring}
              ref={area}
              value={text}
              rows={lines.length + 1}
              wrap="off"
              spellCheck={false}
              autoCapitalize="none"
              onChange={(event) => edit(event.target.value)}
            />
          </div>
        )}
      </Field>
      {notices.length > 0 && (
        <Notice tone="warning">
          <strong>It can be saved, but parts of it work differently here.</strong>
          <ul className="scrolled">
            {notices.map((notice, index) => (
              <li key={index}>{located(notice)}</li>
            ))}
          </ul>
        </Notice>
      )}
    </>
  );
}
