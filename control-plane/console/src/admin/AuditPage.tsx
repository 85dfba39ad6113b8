import { useMutation } from "@tanstack/react-query";
import { ChevronDown, Download, FileCode, FileSpreadsheet, RefreshCw, ShieldCheck } from "lucide-react";
import { api, reply } from "../api/client";
import { useList } from "../api/queries";
import type { AuditVerification } from "../api/schema";
import { AuditFilters, useAuditFilter } from "../audit/AuditFilters";
import { AuditTable } from "../audit/AuditTable";
import { Button, IconButton } from "../kit/Button";
import { Menu } from "../kit/Menu";
import { Notice } from "../kit/Notice";
import { Page } from "../kit/Page";
import { saveBlob } from "../kit/saving";
import { announceFailure, useAction } from "../kit/toasts";
import { counted } from "../text/words";

export function AuditPage() {
  const filter = useAuditFilter().all;
  const records = useList(["audit", filter], (page) =>
    reply(api.GET("/api/admin/audit-logs", { params: { query: { ...filter, ...page } } })),
  );
  const save = useAction(async (format: "csv" | "jsonl") => {
    const params = { query: { ...filter, format } };
    saveBlob(
      await reply(api.GET("/api/admin/audit-logs/export", { params, parseAs: "blob" })),
      `audit.${format}`,
    );
  });
  const verify = useMutation({
    mutationFn: () => reply(api.GET("/api/admin/audit-logs/verify")),
    onError: announceFailure,
  });
  const actions = (
    <>
      <IconButton
        icon={RefreshCw}
        label="Refresh"
        busy={records.isRefetching}
        onClick={() => void records.refetch()}
      />
      <Button icon={ShieldCheck} busy={verify.isPending} onClick={() => verify.mutate()}>
        Verify
      </Button>
      <Menu
        trigger={
          <Button icon={Download} busy={save.isPending}>
            Export
            <ChevronDown />
          </Button>
        }
        items={[
          { label: "CSV", icon: FileSpreadsheet, run: () => save.mutate("csv") },
          { label: "JSON Lines", icon: FileCode, run: () => save.mutate("jsonl") },
        ]}
      />
    </>
  );
  return (
    <Page title="Audit log" description="Every operation, newest first." actions={actions}>
      {verify.data && <Verdict {...verify.data} />}
      <div className="section">
        <AuditFilters everyone />
        <AuditTable records={records} everyone />
      </div>
    </Page>
  );
}

function Verdict({ intact, records, problems }: AuditVerification) {
  if (intact) return <Notice tone="good">The log is intact: {counted(records, "record")} checked.</Notice>;
  return (
    <Notice tone="bad">
      <strong>The log has been altered or damaged.</strong>
      {problems.map((problem) => (
        <p key={problem}>{problem}</p>
      ))}
    </Notice>
  );
}
