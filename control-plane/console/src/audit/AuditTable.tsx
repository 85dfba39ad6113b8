import type { UseInfiniteQueryResult } from "@tanstack/react-query";
import { ScrollText } from "lucide-react";
import type { AuditRecord } from "../api/schema";
import { openDialog } from "../kit/dialogs";
import { List, Titled, type Column } from "../kit/Table";
import { formatTime } from "../text/time";
import { actorOf, OutcomeBadge, RecordDialog } from "./RecordDialog";

const ACTION: Column<AuditRecord> = {
  title: "Action",
  kind: "main",
  cell: (record) => (
    <Titled
      title={
        <button type="button" className="link" onClick={() => openDialog(<RecordDialog record={record} />)}>
          {record.action}
        </button>
      }
    >
      {record.bucket ? [record.bucket, record.key].filter(Boolean).join("/") : record.detail}
    </Titled>
  ),
};
const USER: Column<AuditRecord> = { title: "User", cell: actorOf };
const REST: Column<AuditRecord>[] = [
  { title: "Outcome", cell: ({ outcome }) => <OutcomeBadge outcome={outcome} /> },
  { title: "Time", cell: ({ time }) => formatTime(time, "medium") },
];

export function AuditTable({
  records,
  everyone,
}: {
  records: UseInfiniteQueryResult<AuditRecord[]>;
  everyone: boolean;
}) {
  return (
    <List
      label="Records"
      query={records}
      rowKey={({ node, sequence }) => `${node} ${sequence}`}
      empty={{ icon: ScrollText, title: "No records match", text: "Try fewer filters, or a longer time." }}
      columns={everyone ? [ACTION, USER, ...REST] : [ACTION, ...REST]}
    />
  );
}
