import { useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { api, reply } from "../api/client";
import { OptionList, SelectField, type Options } from "../kit/fields";
import { SearchBox } from "../kit/SearchBox";

function useTenantOptions(search = "", withErasing = true): { options: Options; isPartial: boolean } {
  const { data } = useQuery({
    queryKey: ["tenant-options", search],
    queryFn: () => reply(api.GET("/api/admin/tenants", { params: { query: { search, limit: 200 } } })),
  });
  return {
    options:
      data?.items.filter(({ erasing }) => withErasing || !erasing).map(({ id, name }) => [id, name]) ?? [],
    isPartial: Boolean(data?.nextCursor),
  };
}

/** A filter. A tenant past the first 200 is reached by the link on its own page. */
export function TenantSelect({ value = "", onChange }: { value?: string; onChange: (id: string) => void }) {
  const { options } = useTenantOptions();
  return (
    <select aria-label="Tenant" value={value} onChange={({ target }) => onChange(target.value)}>
      <OptionList options={[["", "All tenants"], ...options]} />
      {value && !options.some(([id]) => id === value) && <option>{value}</option>}
    </select>
  );
}

export function TenantField() {
  const [search, setSearch] = useState("");
  const isLong = useTenantOptions().isPartial;
  const { options } = useTenantOptions(search, false);
  return (
    <>
      {isLong && <SearchBox label="Find a tenant" value={search} onChange={setSearch} />}
      <SelectField
        label="Tenant"
        name="tenantId"
        options={[["", "A new one of their own"], ...options]}
        hint="Users of one tenant share its managed storage and its limits."
      />
    </>
  );
}
