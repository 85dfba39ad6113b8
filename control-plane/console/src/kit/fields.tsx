import { use, useId, type ComponentProps, type ReactNode } from "react";
import { FieldError } from "./Form";

interface Labelled {
  label: string;
  name: string;
  hint?: ReactNode;
  optional?: boolean;
}

interface Wiring {
  id: string;
  name: string;
  "aria-invalid": boolean;
  "aria-describedby": string;
}

/** A label, a hint and the server's objection around any input. */
export function Field({
  label,
  name,
  hint,
  optional,
  children,
}: Labelled & { children: (wiring: Wiring) => ReactNode }) {
  const id = useId();
  const error = use(FieldError);
  const objection = error?.field === name && error.about(label);
  return (
    <div className="field">
      <div className="field-label">
        <label htmlFor={id}>{label}</label>
        {optional && <span className="hint">Optional</span>}
      </div>
      {children({ id, name, "aria-invalid": Boolean(objection), "aria-describedby": `${id}-note` })}
      <div id={`${id}-note`} className="hint">
        {objection ? (
          <p role="alert" className="bad">
            {objection}
          </p>
        ) : (
          hint
        )}
      </div>
    </div>
  );
}

export function TextField({ label, name, hint, optional, ...input }: Labelled & ComponentProps<"input">) {
  return (
    <Field {...{ label, name, hint, optional }}>
      {(wiring) => (
        <input
          required={!optional}
          autoComplete="off"
          autoCapitalize="none"
          spellCheck={false}
          {...wiring}
          {...input}
        />
      )}
    </Field>
  );
}

/** Each value with its words. */
export type Options = readonly (readonly [string | number, string])[];

export function OptionList({ options }: { options: Options }) {
  return options.map(([value, words]) => (
    <option key={value} value={value}>
      {words}
    </option>
  ));
}

export function SelectField({
  label,
  name,
  hint,
  options,
  ...select
}: Labelled & ComponentProps<"select"> & { options: Options }) {
  return (
    <Field {...{ label, name, hint }}>
      {(wiring) => (
        <select {...wiring} {...select}>
          <OptionList options={options} />
        </select>
      )}
    </Field>
  );
}

export function CheckField({ label, hint, ...input }: Omit<Labelled, "optional"> & ComponentProps<"input">) {
  return (
    <label className="check">
      <input type="checkbox" {...input} />
      <span>
        {label}
        {hint && <span className="hint">{hint}</span>}
      </span>
    </label>
  );
}

/** Fields that most people can leave alone. */
export function More({ label, children }: { label: string; children: ReactNode }) {
  return (
    <details>
      <summary>{label}</summary>
      <div className="stack">{children}</div>
    </details>
  );
}
