import type { Policy } from "../src/api/schema";
import {
  button,
  choose,
  dialog,
  expect,
  field,
  link,
  review,
  row,
  see,
  submit,
  test,
  textFile,
  upload,
  type Api,
} from "./harness";

function narrow(operator: Api, userId: string, actions: string[]) {
  const policy = { Version: "2012-10-17", Statement: [{ Effect: "Allow", Action: actions, Resource: "*" }] };
  return operator.call("PATCH", `admin/users/${userId}`, { policy });
}

test("what means nothing here is pointed out, and saved", async ({ page, user }) => {
  await user.api.call("POST", "me/keys", { name: "tool" });
  await page.goto("/settings/keys");
  await choose(page, "Actions for tool", "Edit policy");
  const statement = { Effect: "Allow", Action: ["s3:GetObject", "ec2:DescribeVolumes"], Resource: "*" };
  const policy = JSON.stringify({ Version: "2012-10-17", Statement: [statement] }, null, 2);
  await field(page, "Policy").fill(policy);
  await expect(dialog(page).getByRole("listitem")).toContainText("ec2:DescribeVolumes");
  await dialog(page).getByRole("listitem").getByRole("button").click();
  const caret = await field(page, "Policy").evaluate((area: HTMLTextAreaElement) => area.selectionStart);
  expect(policy.slice(caret)).toMatch(/^"ec2:/);
  await review(page, "policy-notices");
  await submit(page, "Save policy");
  await expect(row(page, "tool")).toContainText("Limited by policy");
});

test("someone who may only read browses, and is told why changes are refused", async ({
  page,
  user,
  operator,
}) => {
  await user.api.upload(user.bucket, "a.txt");
  await narrow(operator, user.id, ["s3:List*", "s3:Get*"]);
  await page.goto("/buckets/data");
  await expect(row(page, "a.txt")).toBeVisible();
  await link(page, "Details").click();
  await see(page, "Use it from a client");
  await expect(button(page, "Remove bucket")).toHaveCount(0);

  await button(page, "Add a bucket").click();
  await submit(page, "Add bucket", { Name: "more" });
  await expect(dialog(page).getByRole("alert")).toContainText("s3:CreateBucket");
  await review(page, "refused-bucket");
  await submit(page, "Cancel");
  await link(page, "Settings").click();
  await button(page, "Delete account").click();
  await submit(page, "Delete account", { "Type “delete” to confirm": "delete" });
  await expect(dialog(page).getByRole("alert")).toContainText("s3:DeleteBucket");
});

test("someone who may only write uploads without seeing the files", async ({ page, user, operator }) => {
  await narrow(operator, user.id, ["s3:GetBucketLocation", "s3:PutObject"]);
  await page.goto("/buckets/data");
  await see(page, "You are not allowed to see this");
  await expect(button(page, "Try again")).toHaveCount(0);
  await review(page, "refused-listing");
  const stored = page.waitForResponse((reply) => reply.url().includes("key=drop.txt"));
  await upload(page, [textFile("drop.txt")]);
  expect((await stored).status()).toBe(201);
});

test("someone confined to a folder finds it by its name", async ({ page, user, operator }) => {
  await user.api.upload(user.bucket, "reports/a.txt");
  const { policy } = await operator.call<{ policy: Policy }>(
    "GET",
    "policies/presets/prefix?bucket=data&prefix=reports",
  );
  await operator.call("PATCH", `admin/users/${user.id}`, { policy });
  await page.goto("/buckets/data");
  await see(page, "If you have been given one folder");
  await field(page, "Search by prefix").fill("reports/");
  await expect(row(page, "a.txt")).toBeVisible();
});

test("someone who may not list buckets is led to their keys", async ({ page, user, operator }) => {
  await narrow(operator, user.id, ["s3:PutObject"]);
  await page.goto("/");
  await see(page, "Your policy does not let you list buckets");
  await see(field(page, "Main"), "Your policy hides them");
  await review(page, "hidden-buckets");
  await link(page, "Go to your keys").click();
  await button(page, "Create key").click();
  await submit(page, "Create key", { Name: "camera" });
  await button(page, "Done").click();
  await expect(row(page, "camera")).toBeVisible();
});
