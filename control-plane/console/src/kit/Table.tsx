import type { UseInfiniteQueryResult } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { Button } from "./Button";
import { Empty, Failure, Loaded, type EmptyProps } from "./states";

export interface Column<T> {
  title: string;
  cell: (row: T) => ReactNode;
  /** At phone width the `main` cell heads its row, and `minor` ones are left out. */
  kind?: "main" | "prose" | "number" | "minor" | "select" | "controls";
  /** Shown in place of the title. */
  heading?: ReactNode;
}

interface TableProps<T> {
  label: string;
  columns: Column<T>[];
  rowKey: (row: T) => string;
}

export function Table<T>({ label, columns, rows, rowKey }: TableProps<T> & { rows: T[] }) {
  return (
    <table aria-label={label}>
      <thead>
        <tr>
          {columns.map(({ title, kind, heading }) => (
            <th key={title} scope="col" className={kind}>
              {heading ?? (kind === "controls" ? <span className="unseen">{title}</span> : title)}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={rowKey(row)}>
            {columns.map(({ title, kind, cell }) => (
              <td key={title} className={kind} data-title={title}>
                {cell(row)}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

interface ListProps<T> extends TableProps<T> {
  query: UseInfiniteQueryResult<T[]>;
  empty: EmptyProps;
}

/** A table of one of the API's lists, in all its states. */
export function List<T>({ query, empty, ...table }: ListProps<T>) {
  return (
    <div className="card">
      <Loaded query={query}>
        {(rows) =>
          rows.length > 0 ? <Table rows={rows} {...table} /> : !query.hasNextPage && <Empty {...empty} />
        }
      </Loaded>
      {query.data && query.error && <Failure error={query.error} retry={query.refetch} />}
      {query.hasNextPage && (
        <div className="card-foot">
          <Button busy={query.isFetchingNextPage} onClick={() => void query.fetchNextPage()}>
            Show more
          </Button>
        </div>
      )}
    </div>
  );
}

/** A cell of two lines. */
export function Titled({ title, children }: { title: ReactNode; children?: ReactNode }) {
  return (
    <div className="titled">
      <div>{title}</div>
      {children && <div className="hint">{children}</div>}
    </div>
  );
}
