import { unzipSync } from "fflate";
import type { Export } from "../src/api/schema";
import {
  button,
  choose,
  dialog,
  downloaded,
  expect,
  field,
  fill,
  link,
  review,
  row,
  see,
  submit,
  test,
} from "./harness";

test("an export is scheduled, run, downloaded, paused, edited and removed", async ({ page, user }) => {
  await user.api.addBucket("archive");
  for (const key of ["invoices/1.pdf", "invoices/2.pdf", "other.txt"])
    await user.api.upload(user.bucket, key);
  await page.goto("/exports");
  await see(page, "No exports");
  await button(page, "Create export").click();
  await field(page, "From bucket").selectOption("data");
  await field(page, "To bucket").selectOption("archive");
  await fill(page, { Name: "Invoices", "From folder": "invoices", "Cron line": "61 * * * *" });
  await expect(field(page, "Cron line")).toHaveAttribute("aria-invalid", "true");
  await fill(page, { "Cron line": "30 9 1 1 *", "Time zone": "Mars/Olympus" });
  await expect(field(page, "Time zone")).toHaveAttribute("aria-invalid", "true");
  await fill(page, { "Time zone": "Asia/Tokyo" });
  await see(dialog(page), /1 January \d+ at 09:30 JST/);
  await review(page, "new-export");
  await submit(page, "Create export");

  await button(page, "Run now").click();
  await expect(row(page, "Run 1")).toContainText(/2 files copied.*Succeeded/);
  const archive = unzipSync((await downloaded(page, () => button(page, "Download run 1").click())).content);
  expect(Object.keys(archive).sort()).toEqual(["1.pdf", "2.pdf"]);
  await button(page, "Run now").click();
  await expect(row(page, "Run 2")).toContainText("Nothing new, 2 unchanged");
  await expect(field(page, "Next runs").getByRole("listitem")).toHaveCount(3);
  await review(page, "export");

  await link(page.getByRole("main"), "Exports").click();
  await expect(row(page, "Invoices")).toContainText("Succeeded");
  await review(page, "exports");
  await choose(page, "Actions for Invoices", "Pause");
  await expect(row(page, "Invoices")).toContainText("Paused");
  await choose(page, "Actions for Invoices", "Edit");
  await field(page, "Runs").selectOption("On demand only");
  await submit(page, "Save");
  await expect(row(page, "Invoices")).toContainText("On demand");
  await choose(page, "Actions for Invoices", "Remove");
  await submit(page, "Remove export");
  await see(page, "No exports");
});

test("a run shows its progress, and a failed one its cause", async ({ page, user, operator }) => {
  const archive = await user.api.addBucket("archive");
  await user.api.upload(user.bucket, "large.txt", "x".repeat(4 << 20));
  const ends = { source: { bucketId: user.bucket.id }, destination: { bucketId: archive.id } };
  const { id } = await user.api.call<Export>("POST", "me/exports", { ...ends, compression: "gzip" });
  const limit = (limits: object) => operator.call("PATCH", `admin/tenants/${user.tenantId}`, limits);
  await limit({ bytesPerSecond: 50_000 });
  await page.goto(`/exports/${id}`);
  await button(page, "Run now").click();
  await expect(page.getByRole("progressbar", { name: "Run 1" })).toBeVisible();
  await expect(row(page, "Run 1")).toContainText(/0 of 1 file, .* of 4 MiB/);
  await review(page, "export-running");

  await limit({ bytesPerSecond: null, quotaObjects: 1 });
  await choose(page, `Actions for ${await page.getByRole("heading", { level: 1 }).innerText()}`, "Edit");
  await submit(page, "Save", { "To folder": "elsewhere" });
  await expect(row(page, "Run 1")).not.toContainText("Running");
  await button(page, "Run now").click();
  await expect(row(page, "Run 2")).toContainText(/quota/i);
});

test("a retention rule is previewed, saved, turned off and removed", async ({ page, user }) => {
  for (const key of ["logs/old.log", "kept.txt"]) await user.api.upload(user.bucket, key);
  await page.goto("/buckets/data/retention");
  await button(page, "Add rule").click();
  await submit(page, "Preview what it deletes", {
    "Names that start with": "logs/",
    "Days to keep files": "14",
  });
  await see(page, "It would delete nothing.");
  await field(page, "By when").selectOption("Within 30 days");
  await submit(page, "Preview what it deletes");
  await expect(field(page, "What would be deleted").getByRole("listitem")).toHaveText([/logs\/old.log/]);
  await review(page, "retention-rule");
  await submit(page, "Save rule");
  await expect(row(page, "logs/")).toContainText("Files are deleted after 14 days.");
  await review(page, "retention");
  await choose(page, "Actions for logs/", "Edit or preview");
  await field(page, "This rule is on").uncheck();
  await submit(page, "Save rule");
  await expect(row(page, "logs/")).toContainText("Off");
  await choose(page, "Actions for logs/", "Remove");
  await submit(page, "Remove rule");
  await see(page, "No rules");
});
