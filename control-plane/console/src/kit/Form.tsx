import { useMutation } from "@tanstack/react-query";
import { createContext, useState, type ReactNode } from "react";
import { ApiError, inWords } from "../api/problem";
import { refreshAll } from "../api/queries";
import { Button, type Tone } from "./Button";
import { Notice } from "./Notice";

/** What a form holds. Inputs are named as the API names its fields, so that its errors find them. */
export class Values {
  private readonly data: FormData;

  constructor(form: HTMLFormElement) {
    this.data = new FormData(form);
  }

  /** As typed, for passwords. */
  exact(name: string): string {
    const value = this.data.get(name);
    return typeof value === "string" ? value : "";
  }

  text(name: string): string {
    return this.exact(name).trim();
  }

  optional(name: string): string | undefined {
    return this.text(name) || undefined;
  }

  number(name: string): number | null {
    return this.text(name) ? Number(this.text(name)) : null;
  }

  has(name: string): boolean {
    return this.data.has(name);
  }
}

export const FieldError = createContext<ApiError | undefined>(undefined);

export interface FormProps {
  /** The submit button's words. */
  action: string;
  tone?: Tone;
  submit: (values: Values) => Promise<unknown>;
  /** Buttons that go before the submit button. */
  secondary?: ReactNode;
  children?: ReactNode;
}

export function Form({ action, tone = "primary", submit, secondary, children }: FormProps) {
  const [fieldError, setFieldError] = useState<ApiError>();
  const { mutate, isPending, error } = useMutation({
    mutationFn: (form: HTMLFormElement) => submit(new Values(form)),
    onMutate: () => setFieldError(undefined),
    onSuccess: () => void refreshAll(),
    onError(error, form) {
      if (!(error instanceof ApiError && error.field)) return;
      const input = form.elements.namedItem(error.field);
      if (!(input instanceof HTMLElement && input.closest(".field"))) return;
      setFieldError(error);
      input.closest("details")?.setAttribute("open", "");
      input.focus();
    },
  });
  return (
    <form
      className="stack"
      onSubmit={(event) => {
        event.preventDefault();
        if (!isPending) mutate(event.currentTarget);
      }}
    >
      <FieldError value={fieldError}>{children}</FieldError>
      {error && !fieldError && <Notice tone="bad">{inWords(error)}</Notice>}
      <div className="actions">
        {secondary}
        <Button type="submit" tone={tone} busy={isPending}>
          {action}
        </Button>
      </div>
    </form>
  );
}
