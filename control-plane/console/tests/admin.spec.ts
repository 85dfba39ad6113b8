import type { Tenant, User } from "../src/api/schema";
import {
  button,
  choose,
  dialog,
  enrol,
  expect,
  field,
  fill,
  fillConnection,
  link,
  review,
  row,
  see,
  shownValue,
  signIn,
  submit,
  test,
  unique,
} from "./harness";

test.beforeEach(({ administrator }) => expect(administrator.role).toBe("admin"));

test("a user is found, equipped, limited, disabled, reset and deleted", async ({ page, operator }) => {
  const { email, id, name } = await enrol(operator, "user", unique("<i>Lin</i>"));
  const stored = () => operator.call<User>("GET", `admin/users/${id}`);
  await page.goto("/admin/users");
  await review(page, "users");
  await field(page, "Search by name or email").fill(email);
  await expect(page.locator("tbody tr")).toHaveCount(1);
  await link(page, name).click();

  await button(page, "Add bucket").click();
  await submit(page, "Add bucket", { Name: "photos" });
  await button(page, "Create key").click();
  await submit(page, "Create key", { Name: "camera" });
  const accessKeyId = await shownValue(page, "Access key ID");
  await button(page, "Done").click();
  await expect(row(page, "camera")).toContainText(accessKeyId);

  await button(page, "Edit policy").click();
  await field(page, "Preset").selectOption("No-delete");
  await see(page, "This policy is valid.");
  await submit(page, "Save policy");
  await button(page, "Check access").click();
  await submit(page, "Check", { Action: "s3:DeleteObject", "Object key": "a.jpg" });
  await expect(dialog(page).getByRole("alert")).toContainText(/Denied.*NoDelete/);
  await button(page, "Close").click();

  await button(page, "Link an identity").click();
  await submit(page, "Link", { Issuer: process.env.POSTERN_TEST_ISSUER!, Subject: id });
  await expect(button(page, `Unlink ${id}`)).toBeVisible();
  await review(page, "user");
  await button(page, `Unlink ${id}`).click();
  await submit(page, "Unlink");
  await button(page, "Remove photos").click();
  await submit(page, "Remove bucket");
  await see(page, "No buckets");

  await choose(page, "Manage", "Disable");
  await submit(page, "Disable");
  await see(page.locator(".facts"), "Disabled");
  expect(await stored()).toMatchObject({ status: "disabled", identities: [] });
  await choose(page, "Manage", "Enable");
  await see(page.locator(".facts"), "Active");
  await choose(page, "Manage", "Reset sign-in");
  await submit(page, "Reset");
  expect(await shownValue(page, "Invitation link")).toContain("/invite/");
  await button(page, "Done").click();
  await choose(page, "Manage", "Withdraw invitation");
  await see(page.locator(".facts"), "Invitation withdrawn");
  await choose(page, "Manage", "Delete");
  await submit(page, "Delete");
  await expect(page).toHaveURL("/admin/users");
  await field(page, "Search by name or email").fill(email);
  await see(page, "Nobody matches");
});

test("a person's email is changed, but not to someone else's", async ({ page, operator, administrator }) => {
  const { id } = await enrol(operator);
  const email = `${unique("moved")}@example.com`;
  await page.goto(`/admin/users/${id}`);
  await choose(page, "Manage", "Edit");
  await submit(page, "Save", { Email: administrator.email });
  await see(dialog(page), /already belongs to another user/i);
  await expect(field(page, "Email")).toBeFocused();
  await review(page, "edit-user");
  await submit(page, "Save", { Email: email });
  await expect(link(page, email)).toBeVisible();
  expect(await operator.call("GET", `admin/users/${id}`)).toMatchObject({ email, name: "Ada Example" });
});

test("a service account is linked to a workload, which cannot sign in", async ({ page, operator }) => {
  const { id } = await operator.call<User>("POST", "admin/service-accounts", { name: unique("deploy") });
  const subject = `system:serviceaccount:ops:${id}`;
  await page.goto(`/admin/service-accounts/${id}`);
  await button(page, "Link an identity").click();
  await submit(page, "Link", { Issuer: process.env.POSTERN_TEST_ISSUER!, Subject: subject });
  await button(page, `Unlink ${subject}`).scrollIntoViewIfNeeded();
  await review(page, "workload");

  await button(page, "Sign out").click();
  await link(page, "Sign in with Acme").click();
  await page.locator("input[name=sub]").fill(subject);
  await page.keyboard.press("Enter");
  await see(page, "That identity belongs to a service account");
});

test("a tenant gets limits and a trusted service account", async ({ page, operator }) => {
  const name = unique("Acme");
  await page.goto("/admin/tenants");
  await review(page, "tenants");
  await button(page, "Create tenant").click();
  await submit(page, "Create", { Name: name });
  await button(page, "Edit limits").click();
  await fill(dialog(page), {
    Storage: "1.5",
    Objects: "1000",
    "Bandwidth per second": "10",
    "Requests per second": "50",
  });
  await review(page, "limits");
  await submit(page, "Save limits");
  await see(page, "0% of 1.5 GiB");
  await button(page, "Edit limits").click();
  await submit(page, "Save limits", { Objects: "" });
  await see(field(page, "Objects"), "No quota");
  const tenant = await operator.call<Tenant>("GET", `admin/tenants/${page.url().split("/").at(-1)}`);
  expect(tenant).toMatchObject({
    quotaBytes: 1.5 * 2 ** 30,
    quotaObjects: null,
    bytesPerSecond: 10 * 2 ** 20,
    requestsPerSecond: 50,
  });

  await link(page, "Service accounts").click();
  await button(page, "Create service account").click();
  await field(page, "Tenant").selectOption(name);
  await submit(page, "Create", { Name: "backend" });
  await button(page, "Trust").click();
  await submit(page, "Trust");
  await expect(button(page, "Stop trusting")).toBeVisible();
  await link(page, name).click();
  await expect(row(page, "backend")).toContainText("Trusted service account");
  await choose(page, "Manage", "Delete");
  await submit(page, "Delete");
  await expect(dialog(page).getByRole("alert")).toContainText("user");
  await submit(page, "Cancel");
  await link(page, "Service accounts").click();
  await review(page, "service-accounts");
});

test("the overview and a tenant's page show real traffic", async ({ page, operator, request }) => {
  const person = await enrol(operator);
  await operator.call("PATCH", `admin/tenants/${person.tenantId}`, { quotaBytes: 4096 });
  const api = await signIn(request, person);
  const bucket = await api.addBucket("data");
  for (const key of ["a", "b", "c"]) await api.upload(bucket, key, "x".repeat(1024));
  await expect(api.upload(bucket, "d", "x".repeat(2048))).rejects.toThrow(/QuotaExceeded/);

  const chart = (name: string) => page.getByRole("figure", { name }).locator("strong");
  await expect(async () => {
    await page.goto(`/admin?tenant=${person.tenantId}`);
    await expect(chart("Errors")).toHaveText("1", { timeout: 5000 });
  }).toPass();
  await expect(chart("Requests")).toHaveText("4");
  await expect(chart("Uploaded")).toHaveText("3 KiB");
  await page.getByRole("img", { name: "Requests over time" }).focus();
  for (let hours = 0; hours < 3; hours++) await page.keyboard.press("ArrowLeft");
  await expect(chart("Requests")).toHaveText("0");
  await page.getByRole("radio", { name: "7 days" }).check();
  await field(page, "Tenant").selectOption("All tenants");
  await expect(row(page, person.tenantName)).toContainText("3 KiB");
  await review(page, "overview");

  await link(page, person.tenantName).click();
  await see(page, "75% of 4 KiB");
  await expect(field(page, "Traffic by user and day")).toContainText(person.name);
  await review(page, "tenant");
});

test("the operator's storage gets a bucket for everyone", async ({ page }) => {
  const name = unique("frames");
  await page.goto("/admin/storage");
  await button(page, "Add bucket").click();
  await field(page, "Stored in").selectOption("A new connection…");
  await fillConnection(page);
  await fill(page, { Name: name, Prefix: `${name}/\${user_id}/` });
  await review(page, "new-bucket");
  await submit(page, "Add bucket");
  await expect(link(field(page, "Main"), name)).toBeVisible();
  await review(page, "storage");
  await button(page, `Remove ${name}`).click();
  await submit(page, "Remove bucket");
  await expect(link(field(page, "Main"), name)).toHaveCount(0);
});
