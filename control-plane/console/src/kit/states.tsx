import type { UseQueryResult } from "@tanstack/react-query";
import { CloudAlert, Lock, type LucideIcon } from "lucide-react";
import type { ReactNode } from "react";
import { inWords, isForbidden } from "../api/problem";
import { Button } from "./Button";

export interface EmptyProps {
  icon: LucideIcon;
  title: string;
  text?: ReactNode;
  action?: ReactNode;
}

export function Empty({ icon: Icon, title, text, action }: EmptyProps) {
  return (
    <div className="empty">
      <span className="emblem">
        <Icon />
      </span>
      <strong>{title}</strong>
      {text && <p className="muted">{text}</p>}
      {action}
    </div>
  );
}

export function Loading() {
  return (
    <div className="skeleton" role="status" aria-label="Loading">
      <span />
      <span />
      <span />
    </div>
  );
}

export function Forbidden({ text }: { text: string }) {
  return (
    <div role="status">
      <Empty icon={Lock} title="You are not allowed to see this" text={text} />
    </div>
  );
}

export function Failure({ error, retry }: { error: Error; retry: () => unknown }) {
  if (isForbidden(error)) return <Forbidden text={inWords(error)} />;
  return (
    <div role="alert">
      <Empty
        icon={CloudAlert}
        title="This could not be loaded"
        text={inWords(error)}
        action={<Button onClick={() => void retry()}>Try again</Button>}
      />
    </div>
  );
}

export type Readable<T> = Pick<UseQueryResult<T>, "data" | "error"> & { refetch: () => unknown };

/** A query's data, or its loading or error state. Data on show survives a refresh that fails. */
export function Loaded<T>({ query, children }: { query: Readable<T>; children: (data: T) => ReactNode }) {
  if (query.data !== undefined) return children(query.data);
  return query.error ? <Failure error={query.error} retry={query.refetch} /> : <Loading />;
}
