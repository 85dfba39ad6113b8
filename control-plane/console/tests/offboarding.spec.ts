import type { APIRequestContext, Page } from "@playwright/test";
import type { Bucket, Connection, Tenant } from "../src/api/schema";
import {
  BACKEND,
  button,
  choose,
  dialog,
  enrol,
  expect,
  field,
  link,
  LOCKED_BACKEND,
  review,
  row,
  see,
  signIn,
  submit,
  test,
  unique,
  type Api,
} from "./harness";

test.beforeEach(({ administrator }) => expect(administrator.role).toBe("admin"));
test.afterEach(({ operator }) => operator.call("PATCH", "admin/jobs", { paused: false }));

/** A person with two files of 1 KiB in a managed bucket. */
async function customer(operator: Api, request: APIRequestContext) {
  const person = await enrol(operator);
  const api = await signIn(request, person);
  const bucket = await api.addBucket(unique("reports"));
  for (const key of ["a.csv", "b.csv"]) await api.upload(bucket, key, "x".repeat(1024));
  return { ...person, api, bucket };
}

function confirmErasure(page: Page, noun: string, name: string, typed = name) {
  return submit(page, `Erase ${noun}`, { [`Type “${name}” to confirm`]: typed });
}

test("a deleted user's volume is found and given to someone else", async ({
  page,
  operator,
  request,
  administrator,
}) => {
  const { id, email, tenantId, bucket } = await customer(operator, request);
  await page.goto("/admin/volumes");
  await expect(row(page, bucket.name)).toContainText(email);
  await expect(row(page, bucket.name)).toContainText(`Managed storage, under ${tenantId}`);
  await expect(button(page, `Actions for ${bucket.name}`)).toHaveCount(0);
  await page.getByRole("radio", { name: "Without a bucket" }).check();
  await see(page, "No volume is without a bucket");

  await page.goto(`/admin/users/${id}`);
  await choose(page, "Manage", "Delete");
  await see(dialog(page), "Their volumes stay");
  await submit(page, "Delete");
  await expect(page).toHaveURL("/admin/users");
  await administrator.api.addBucket("taken");
  await link(page, "Volumes").click();
  await expect(row(page, bucket.name)).toContainText(/A deleted user.*No bucket/);
  await review(page, "volumes");
  await page.getByRole("radio", { name: "Without a bucket" }).check();
  await expect(page.locator("tbody tr")).toHaveCount(1);

  await choose(page, `Actions for ${bucket.name}`, "Give to a user");
  await field(page, "Find by name or email").fill(administrator.email);
  await expect(field(page, "User").getByRole("option")).toHaveCount(2);
  await field(page, "User").selectOption(administrator.email);
  await submit(page, "Give", { "Bucket name": "taken" });
  await expect(dialog(page).getByRole("alert")).toBeVisible();
  await review(page, "give-volume");
  await submit(page, "Give", { "Bucket name": "inherited" });
  await see(page, "No volume is without a bucket");
  await link(page, "inherited").click();
  await expect(row(page, "a.csv")).toBeVisible();
});

test("a volume is erased from its tenant's page, after a preview and its name", async ({
  page,
  operator,
  request,
}) => {
  const { api, tenantId, bucket } = await customer(operator, request);
  await api.call("DELETE", `me/buckets/${bucket.id}`);
  await page.goto(`/admin/tenants/${tenantId}`);
  await button(page, `Actions for ${bucket.name}`).scrollIntoViewIfNeeded();
  await review(page, "tenant-volumes");
  await choose(page, `Actions for ${bucket.name}`, "Erase");
  await see(dialog(page), "This erases 2 objects, 2 KiB.");
  await confirmErasure(page, "volume", bucket.name, "reports");
  await see(dialog(page), "That is not the volume’s name.");
  expect(await operator.call("GET", `admin/tasks?tenantId=${tenantId}`)).toMatchObject({ items: [] });
  await review(page, "erase-volume");
  await confirmErasure(page, "volume", bucket.name);
  await see(page, "Erased: 1 volume, 2 objects, 2 KiB. Nothing was kept.");
  await page.locator(".facts").getByRole("link").click();
  await see(page, "No volumes");
});

test("a tenant's erasure waits out a pause, and says what went and what was kept", async ({
  page,
  operator,
  request,
}) => {
  const { id, api, tenantId, tenantName, bucket } = await customer(operator, request);
  const give = (body: object) => operator.call<Bucket>("POST", `admin/users/${id}/buckets`, body);
  const vault = await operator.call<Connection>("POST", "admin/connections", LOCKED_BACKEND);
  const common = await operator.call<Connection>("POST", "admin/connections", BACKEND);
  await give({ name: "vault", connectionId: vault.id });
  await give({ name: "common", connectionId: common.id, prefix: "common/", shared: true });
  await api.call("POST", "me/buckets", { name: "own", prefix: "own/", connection: BACKEND });

  await page.goto("/admin/tasks");
  await button(page, "Pause background work").click();
  await submit(page, "Pause");
  await see(page, "Background work is paused.");

  await page.goto(`/admin/tenants/${tenantId}`);
  await choose(page, "Manage", "Erase");
  await see(dialog(page), "This erases 1 user, 4 buckets, 3 objects");
  await expect(dialog(page).getByRole("listitem").filter({ hasText: bucket.name })).toContainText(
    "2 objects",
  );
  await see(dialog(page), "Kept: shared");
  await see(dialog(page), "Kept: a user’s own storage");
  await review(page, "erase-tenant");
  await confirmErasure(page, "tenant", tenantName);
  await expect(page.locator(".facts").getByRole("status")).toHaveText("Queued");
  await review(page, "task-paused");

  await link(page, "Tenants").click();
  await expect(row(page, tenantName)).toContainText("Being erased");
  await link(page, tenantName).click();
  await see(page, "This tenant is being erased.");
  await expect(row(page, "Tenant erasure")).toContainText("Queued");
  await expect(button(page, "Erase again")).toHaveCount(0);
  await review(page, "tenant-erasing");
  await link(page, "Tenant erasure").click();
  await button(page, "Resume").click();
  await see(page, "Erased: 1 user, 1 volume, 2 objects, 2 KiB. Kept: 3 volumes.");
  await expect(page.getByText("Background work is paused.")).toHaveCount(0);
  await expect(row(page, "vault")).toContainText(/1 object.*contract\.pdf.*Locked/);
  await expect(row(page, "common")).toContainText("Shared");
  await expect(row(page, "never erases")).toContainText(/^own/);
  await review(page, "task");
  await expect(operator.call("GET", `admin/tenants/${tenantId}`)).rejects.toThrow(/notFound/);

  await link(field(page, "Main"), "Tasks").click();
  await expect(row(page, "Tenant erasure")).toContainText(/1 user.*Succeeded/);
  await review(page, "tasks");
  await field(page, "Status").selectOption("Failed");
  await see(page, "No task matches");
});

test("an erasure whose backend is away says so, and shows why it waits", async ({ page, operator }) => {
  const { id, name } = await operator.call<Tenant>("POST", "admin/tenants", { name: unique("Acme") });
  const connection = { ...BACKEND, endpoint: process.env.POSTERN_TEST_DEAD_ENDPOINT };
  await operator.call("POST", `admin/tenants/${id}/buckets`, { name: "away", connection });
  await page.goto(`/admin/tenants/${id}`);
  await choose(page, "Manage", "Erase");
  await see(dialog(page), "More than is counted may go.");
  await confirmErasure(page, "tenant", name);
  await see(page, /Erasing the volume .* Next attempt/);
  await see(page, "Will retry");
  await review(page, "task-retrying");
});
