import { Building2, Plus } from "lucide-react";
import { Link } from "wouter";
import { navigate } from "wouter/use-browser-location";
import { useAddressQuery } from "../address";
import { api, reply } from "../api/client";
import { useList } from "../api/queries";
import { Button } from "../kit/Button";
import { FormDialog, openDialog } from "../kit/dialogs";
import { TextField } from "../kit/fields";
import type { Values } from "../kit/Form";
import { Badge } from "../kit/Notice";
import { Page, When } from "../kit/Page";
import { SearchBox } from "../kit/SearchBox";
import { List, Titled } from "../kit/Table";
import { formatBytes } from "../text/bytes";

export function TenantsPage() {
  const [{ search }, change] = useAddressQuery();
  const tenants = useList(
    ["tenants", search],
    (page) => reply(api.GET("/api/admin/tenants", { params: { query: { search, ...page } } })),
    ({ erasing }) => erasing,
  );
  return (
    <Page
      title="Tenants"
      description="Each has its own part of managed storage, and its own limits."
      actions={
        <Button tone="primary" icon={Plus} onClick={() => openDialog(<NewTenantDialog />)}>
          Create tenant
        </Button>
      }
    >
      <div className="section">
        <div className="toolbar">
          <SearchBox label="Search by name" value={search} onChange={(search) => change({ search })} />
        </div>
        <List
          label="Tenants"
          query={tenants}
          rowKey={({ id }) => id}
          empty={{ icon: Building2, title: "No tenant matches" }}
          columns={[
            {
              title: "Name",
              kind: "main",
              cell: ({ id, name, erasing }) => (
                <Titled title={<Link href={`/admin/tenants/${id}`}>{name}</Link>}>
                  {erasing && <Badge tone="bad">Being erased</Badge>}
                </Titled>
              ),
            },
            { title: "Users", kind: "number", cell: ({ userCount }) => userCount.toLocaleString() },
            {
              title: "Quota",
              kind: "number",
              cell: ({ quotaBytes }) => (quotaBytes === null ? "None" : formatBytes(quotaBytes)),
            },
            { title: "Created", kind: "minor", cell: ({ createdAt }) => <When time={createdAt} /> },
          ]}
        />
      </div>
    </Page>
  );
}

function NewTenantDialog() {
  async function create(values: Values) {
    const { id } = await reply(api.POST("/api/admin/tenants", { body: { name: values.text("name") } }));
    navigate(`/admin/tenants/${id}`);
  }
  return (
    <FormDialog title="Create a tenant" action="Create" done="Tenant created" submit={create}>
      <TextField label="Name" name="name" />
    </FormDialog>
  );
}
