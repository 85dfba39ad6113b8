import { mkdir, writeFile } from "node:fs/promises";
import type { Page } from "@playwright/test";
import { strFromU8, unzipSync } from "fflate";
import {
  button,
  choose,
  clipboard,
  dialog,
  downloaded,
  expect,
  field,
  fileOnDisk,
  link,
  review,
  row,
  see,
  submit,
  test,
  textFile,
  upload,
} from "./harness";

const UPLOADS = /\/files\?key=/;

function names(page: Page) {
  return page.locator("tbody .entry-name");
}

test("folders, search and history follow the address bar", async ({ page, user }) => {
  const odd = "100%25 a&b=c #1 é";
  for (const key of ["reports/2030/q1.csv", "reports/summary.pdf", "reports/survey.csv", `${odd}/in.txt`]) {
    await user.api.upload(user.bucket, key);
  }
  await page.goto("/buckets/data");
  await see(page, process.env.POSTERN_TEST_S3_URL!);
  await link(page, odd).click();
  await page.reload();
  await expect(names(page)).toHaveText(["in.txt"]);
  await page.goBack();
  await link(page, "reports").click();
  await expect(page).toHaveURL("/buckets/data?folder=reports/");
  await field(page, "Search by prefix").fill("su");
  await expect(names(page)).toHaveText(["summary.pdf", "survey.csv"]);
  await expect(page).toHaveURL(/search=su$/);
  await field(page, "Search by prefix").fill("z");
  await see(page, "No name starts with “z”");
  await link(field(page, "Folders"), "data").click();
  await expect(names(page)).toHaveText([odd, "reports"]);
});

test("a selection downloads as a ZIP, shares as a link and deletes with its folders", async ({
  page,
  user,
  request,
}) => {
  for (const key of ["photos/été/1.jpg", "photos/2.jpg", "a.txt", "kept.txt"])
    await user.api.upload(user.bucket, key, key);
  await page.goto("/buckets/data");
  await choose(page, "Actions for a.txt", "Copy link");
  await submit(page, "Copy link");
  await see(page, "on your clipboard");
  expect(await (await request.get(await clipboard(page))).text()).toBe("a.txt");
  await review(page, "link");
  await page.keyboard.press("Escape");

  await field(page, "Select all on this page").check();
  await field(page, "Select kept.txt").uncheck();
  await review(page, "files-selection");
  const archive = unzipSync((await downloaded(page, () => button(page, "Download ZIP").click())).content);
  expect(Object.keys(archive).sort()).toEqual(["a.txt", "photos/2.jpg", "photos/été/1.jpg"]);
  expect(strFromU8(archive["photos/2.jpg"]!)).toBe("photos/2.jpg");

  await button(page, "Delete").click();
  await submit(page, "Cancel");
  await expect(names(page)).toHaveCount(3);
  await button(page, "Delete").click();
  await submit(page, "Delete");
  await expect(names(page)).toHaveText(["kept.txt"]);
});

test("files and folders can be dropped or picked", async ({ page, context, user }, info) => {
  await mkdir(info.outputPath("trip/day 1"), { recursive: true });
  for (const file of ["trip/day 1/é.txt", "trip/plan.txt", "loose.txt"])
    await writeFile(info.outputPath(file), file);
  await page.goto(`/buckets/${user.bucket.name}`);
  await see(page, "Nothing here yet");

  // Only the browser's own protocol can drop a real folder.
  const browser = await context.newCDPSession(page);
  const data = {
    items: [],
    files: [info.outputPath("trip"), info.outputPath("loose.txt")],
    dragOperationsMask: 1,
  };
  const drag = (type: "dragEnter" | "dragOver" | "drop") =>
    browser.send("Input.dispatchDragEvent", { type, x: 600, y: 400, data });
  await drag("dragEnter");
  await see(page, "Drop to upload to data/");
  await drag("dragOver");
  await drag("drop");
  await see(page, "Uploaded 3 files");
  await link(page, "trip").click();
  await expect(names(page)).toHaveText(["day 1", "plan.txt"]);

  await button(page, "New folder").click();
  await submit(page, "Open folder", { Name: "copy" });
  await upload(page, info.outputPath("trip/day 1"), "Folder");
  await link(page, "day 1").click();
  await expect(page).toHaveURL("/buckets/data?folder=trip/copy/day+1/");
  await expect(names(page)).toHaveText(["é.txt"]);
});

test("uploads show progress, cancel, retry, and ask before replacing", async ({ page, user, operator }) => {
  await user.api.upload(user.bucket, "old.txt", "1");
  await page.goto("/buckets/data");
  await page.route(UPLOADS, (route) => route.abort(), { times: 1 });
  await upload(page, [textFile("broken.txt")]);
  await see(page, "The transfer broke off.");
  await upload(page, [textFile("old.txt", "four")]);
  await see(page, "A file of this name exists.");

  const limit = (bytesPerSecond: number | null) =>
    operator.call("PATCH", `admin/tenants/${user.tenantId}`, { bytesPerSecond });
  await limit(20_000);
  await upload(page, await fileOnDisk("slow.txt", Buffer.alloc(16 << 20)));
  await expect
    .poll(async () => Number(await page.getByRole("progressbar", { name: "slow.txt" }).getAttribute("value")))
    .toBeGreaterThan(0);
  await review(page, "uploads");
  await button(page, "Cancel slow.txt").click();
  await see(page, "Cancelled");
  await limit(null);

  await expect(row(page, "old.txt")).toContainText("1 B");
  await button(page, "Replace old.txt").click();
  await button(page, "Retry broken.txt").click();
  await expect(row(page, "old.txt")).toContainText("4 B");
  await expect(names(page)).toHaveText(["broken.txt", "old.txt"]);
  await button(page, "Retry slow.txt").click();
  await expect(row(page, "slow.txt")).toContainText("16 MiB");
});

test("an upload over quota gives the figures", async ({ page, user, operator }) => {
  await operator.call("PATCH", `admin/tenants/${user.tenantId}`, { quotaBytes: 1000 });
  await page.goto("/buckets/data");
  await upload(page, await fileOnDisk("big.txt", Buffer.alloc(30 << 20)));
  await see(field(page, "Uploads"), /quota/i);
});

test("a listing shows that it is loading, why it failed, and a way on", async ({ page, user }) => {
  await user.api.upload(user.bucket, "a.txt");
  const held = new Promise<() => Promise<void>>((resolve) => {
    void page.route(
      /\/files\?/,
      (route) => resolve(() => route.fulfill({ status: 502, body: "<h1>Bad Gateway</h1>" })),
      { times: 1 },
    );
  });
  await page.goto("/buckets/data");
  const fail = await held;
  await expect(page.getByRole("main").getByRole("status", { name: "Loading" })).toBeVisible();
  await fail();
  await see(page, "The server answered with status 502.");
  await review(page, "files-error");
  await button(page, "Try again").click();
  await expect(names(page)).toHaveText(["a.txt"]);
  await page.route(/\/files\?/, (route) => route.abort());
  await choose(page, "Actions for a.txt", "Delete");
  await submit(page, "Delete");
  await see(page, "This page may be out of date.");
});

test("the keyboard alone deletes a file", async ({ page, user }) => {
  await user.api.upload(user.bucket, "a.txt");
  await page.goto("/buckets/data");
  const menu = button(page, "Actions for a.txt");
  await expect(menu).toBeVisible();
  const tabTo = async (target: typeof menu) => {
    for (
      let presses = 0;
      presses < 20 && !(await target.evaluate((element) => element === document.activeElement));
      presses++
    ) {
      await page.keyboard.press("Tab");
    }
    await expect(target).toBeFocused();
  };
  const askToDelete = async () => {
    await page.keyboard.press("ArrowUp");
    await expect(page.getByRole("menuitem", { name: "Delete" })).toBeFocused();
    await page.keyboard.press("Enter");
    await expect(dialog(page)).toBeFocused();
  };
  await tabTo(link(page, "Skip to the page"));
  await page.keyboard.press("Enter");
  await tabTo(menu);
  await askToDelete();
  await page.keyboard.press("Escape");
  await expect(menu).toBeFocused();
  await askToDelete();
  await tabTo(button(dialog(page), "Delete"));
  await page.keyboard.press("Enter");
  await see(page, "Nothing here yet");
});

test("at phone width, buckets are added, opened and removed through the drawer", async ({ page, user }) => {
  await page.setViewportSize({ width: 375, height: 760 });
  await page.goto(`/buckets/${user.bucket.name}`);
  await button(page, "Open the menu").click();
  await review(page, "drawer");
  await button(page.getByRole("dialog"), "Add a bucket").click();
  await submit(page, "Add bucket", { Name: "second" });
  await expect(page).toHaveURL("/buckets/second");
  await link(page, "Details").click();
  await review(page, "bucket-details");
  await button(page, "Remove bucket").click();
  await submit(page, "Remove bucket");
  await expect(link(page, "second")).toHaveCount(0);
  await page.goto("/buckets/second");
  await see(page, "You have no bucket of this name");
});
