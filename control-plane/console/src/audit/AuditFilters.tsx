import { X } from "lucide-react";
import { useState } from "react";
import { useAddressQuery } from "../address";
import type { Operation, Outcome } from "../api/schema";
import { Button } from "../kit/Button";
import { OptionList, type Options } from "../kit/fields";
import { SearchBox } from "../kit/SearchBox";
import { TenantSelect } from "../admin/TenantSelect";

const OPERATIONS: Options = [
  ["", "All operations"],
  ["upload", "Uploads"],
  ["download", "Downloads"],
  ["delete", "Deletions"],
  ["list", "Listings"],
  ["auth", "Sign-ins"],
  ["admin", "Administration"],
  ["other", "Other"],
];
const OUTCOMES: Options = [
  ["", "All outcomes"],
  ["ok", "OK"],
  ["denied", "Denied"],
  ["failed", "Failed"],
];
const NAMES = ["user", "tenant", "bucket", "operation", "outcome", "action", "requestId", "from", "to"];

/** The filters in the address bar, as the API takes them. */
export function useAuditFilter() {
  const [{ user, tenant, bucket, operation, outcome, action, requestId, from, to }] = useAddressQuery();
  const own = {
    bucket,
    action,
    requestId,
    from,
    to,
    operation: operation as Operation | undefined,
    outcome: outcome as Outcome | undefined,
  };
  return { own, all: { ...own, user, tenant } };
}

export function AuditFilters({ everyone }: { everyone: boolean }) {
  const [query, change] = useAddressQuery();
  // A half-typed time has no value, so those inputs keep their own state and are remade to clear them.
  const [clearings, setClearings] = useState(0);
  function clear() {
    change(Object.fromEntries(NAMES.map((name) => [name, undefined])));
    setClearings(clearings + 1);
  }
  const text = (name: string, label: string) => (
    <SearchBox label={label} value={query[name]} onChange={(value) => change({ [name]: value })} />
  );
  const choice = (name: string, label: string, options: Options) => (
    <select
      aria-label={label}
      value={query[name] ?? ""}
      onChange={({ target }) => change({ [name]: target.value })}
    >
      <OptionList options={options} />
    </select>
  );
  const time = (name: string, label: string) => (
    <label className="inline-label">
      {label}
      <input
        type="datetime-local"
        max="9999-12-31T23:59"
        key={clearings}
        defaultValue={toLocal(query[name])}
        onChange={({ target }) => change({ [name]: target.value && new Date(target.value).toISOString() })}
      />
    </label>
  );
  return (
    <div className="filters" role="search" aria-label="Filters">
      {everyone && text("user", "User’s email or ID")}
      {text("bucket", "Bucket")}
      {choice("operation", "Operation", OPERATIONS)}
      {choice("outcome", "Outcome", OUTCOMES)}
      {everyone && <TenantSelect value={query.tenant} onChange={(tenant) => change({ tenant })} />}
      {text("action", "Action, as PutObject")}
      {everyone && text("requestId", "Request ID")}
      <div className="row">
        {time("from", "From")}
        {time("to", "To")}
        {NAMES.some((name) => query[name]) && (
          <Button tone="quiet" icon={X} onClick={clear}>
            Clear
          </Button>
        )}
      </div>
    </div>
  );
}

/** A time as a `datetime-local` input holds it. */
function toLocal(time = ""): string {
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) return "";
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}
