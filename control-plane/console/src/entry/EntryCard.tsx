import { useEffect, useRef, type ReactNode } from "react";
import { useTitle } from "../kit/Page";
import { Brand } from "../shell/Brand";

interface Props {
  title: string;
  description?: ReactNode;
  wide?: boolean;
  above?: ReactNode;
  below?: ReactNode;
  children: ReactNode;
}

/** A page of one card, without the sidebar. */
export function EntryCard({ title, description, wide, above, below, children }: Props) {
  useTitle(title);
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => {
    // A step that replaces the one before takes its focused button with it.
    if (document.activeElement === document.body) heading.current?.focus();
  }, [title]);
  return (
    <main className={wide ? "entry wide" : "entry"}>
      <Brand />
      {above}
      <div className="card stack">
        <div>
          <h1 ref={heading} tabIndex={-1}>
            {title}
          </h1>
          {description && <p className="muted">{description}</p>}
        </div>
        {children}
      </div>
      {below}
    </main>
  );
}
