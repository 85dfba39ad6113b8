import { Link } from "wouter";
import type { Bucket } from "../api/schema";
import { folderAddress } from "./routes";

export function Breadcrumbs({ bucket, folder }: { bucket: Bucket; folder: string }) {
  const segments = folder.split("/").slice(0, -1);
  const crumbs = [
    { name: bucket.name, folder: "" },
    ...segments.map((name, index) => ({
      name: name || "/",
      folder: `${segments.slice(0, index + 1).join("/")}/`,
    })),
  ];
  return (
    <nav className="breadcrumbs" aria-label="Folders">
      <ol>
        {crumbs.map((crumb) => (
          <li key={crumb.folder}>
            <Link
              href={folderAddress(bucket, crumb.folder)}
              aria-current={crumb.folder === folder ? "location" : undefined}
            >
              <bdi>{crumb.name}</bdi>
            </Link>
          </li>
        ))}
      </ol>
    </nav>
  );
}
