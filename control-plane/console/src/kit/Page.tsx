import { ChevronLeft } from "lucide-react";
import { useEffect, type ReactNode } from "react";
import { Link, useLocation } from "wouter";
import { formatTime, relativeTime } from "../text/time";

export function useTitle(title: string) {
  useEffect(() => {
    document.title = `${title} · Postern`;
  }, [title]);
}

interface Headed {
  title: string;
  description?: ReactNode;
  actions?: ReactNode;
  children?: ReactNode;
}

export function Page({
  title,
  back,
  children,
  ...heading
}: Headed & { back?: { to: string; label: string } }) {
  useTitle(title);
  return (
    <div className="page">
      <div>
        {back && (
          <Link href={back.to} className="back">
            <ChevronLeft />
            {back.label}
          </Link>
        )}
        <Heading {...heading}>
          <h1>{title}</h1>
        </Heading>
      </div>
      {children}
    </div>
  );
}

export function Section({ title, children, ...heading }: Headed) {
  return (
    <section className="section" aria-label={title}>
      <Heading {...heading}>
        <h2>{title}</h2>
      </Heading>
      {children}
    </section>
  );
}

function Heading({ description, actions, children }: Omit<Headed, "title">) {
  return (
    <div className="heading">
      <div>
        {children}
        {description && <div className="muted">{description}</div>}
      </div>
      {actions && <div className="row">{actions}</div>}
    </div>
  );
}

/** Links to the parts of a page, by address. */
export function Tabs({ label, tabs }: { label: string; tabs: [string, string][] }) {
  const [path] = useLocation();
  return (
    <nav className="tabs" aria-label={label}>
      {tabs.map(([to, words]) => (
        <Link key={to} href={to} aria-current={path === to ? "page" : undefined}>
          {words}
        </Link>
      ))}
    </nav>
  );
}

/** Names with their values. Those without one are left out. */
export function Facts({ facts }: { facts: Record<string, ReactNode> }) {
  return (
    <dl className="facts">
      {Object.entries(facts)
        .filter(([, value]) => Boolean(value))
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

/** One line of a card of settings. */
export function Setting({ title, description, actions }: Headed) {
  return (
    <div className="setting">
      <Heading description={description} actions={actions}>
        <h3>{title}</h3>
      </Heading>
    </div>
  );
}

export function When({ time, otherwise = "Never" }: { time: string | null | undefined; otherwise?: string }) {
  if (!time) return <span className="muted">{otherwise}</span>;
  return (
    <time dateTime={time} title={formatTime(time)}>
      {relativeTime(time)}
    </time>
  );
}
