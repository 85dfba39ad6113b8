import { useQuery } from "@tanstack/react-query";
import { ChevronLeft, ChevronRight, FolderOpen, SearchX } from "lucide-react";
import { navigate } from "wouter/use-browser-location";
import { useAddressQuery, withQuery } from "../address";
import { isForbidden } from "../api/problem";
import type { Bucket } from "../api/schema";
import { Button } from "../kit/Button";
import { SearchBox } from "../kit/SearchBox";
import { Empty, Forbidden, Loaded } from "../kit/states";
import { counted } from "../text/words";
import { DropZone } from "../uploads/DropZone";
import { UploadButtons } from "../uploads/UploadButtons";
import { Breadcrumbs } from "./Breadcrumbs";
import { FileTable } from "./FileTable";
import { listFiles } from "./routes";

const PAGE_SIZE = 15;

export function FileBrowser({ bucket }: { bucket: Bucket }) {
  const [query, changeQuery] = useAddressQuery();
  const folder = query.folder ? query.folder.replace(/\/?$/, "/") : "";
  const search = query.search ?? "";
  const page = Math.max(1, Number.parseInt(query.page ?? "") || 1);
  const prefix = folder + search;
  const listing = useQuery({
    queryKey: ["files", bucket.id, folder, search, page],
    queryFn: () => listFiles(bucket, { prefix, page, pageSize: PAGE_SIZE }),
    // Within a folder, the rows stay until the next ones arrive.
    placeholderData: (previous, from) => (from?.queryKey[2] === folder ? previous : undefined),
  });
  const turnTo = (page: number) =>
    navigate(withQuery(location.pathname, { ...query, page: page > 1 ? String(page) : undefined }));

  return (
    <DropZone bucket={bucket} folder={folder}>
      <div className="toolbar">
        <Breadcrumbs bucket={bucket} folder={folder} />
        <SearchBox
          key={folder}
          label="Search by prefix"
          value={search}
          onChange={(search) => changeQuery({ search, page: undefined })}
        />
        <UploadButtons bucket={bucket} folder={folder} />
      </div>
      <div className="card" aria-busy={listing.isPlaceholderData}>
        {isForbidden(listing.error) ? (
          <Forbidden text="You may still be allowed to upload here. If you have been given one folder, search for its name with a slash at the end." />
        ) : (
          <Loaded query={listing}>
            {({ items, nextCursor }) => (
              <>
                {items.length > 0 ? (
                  <FileTable key={`${page} ${prefix}`} bucket={bucket} folder={folder} entries={items} />
                ) : (
                  <NoFiles search={search} page={page} />
                )}
                {(items.length > 0 || page > 1) && (
                  <nav className="card-foot spread" aria-label="Pages">
                    <span className="muted" role="status">
                      {page > 1 || nextCursor ? `Page ${page}` : counted(items.length, "item")}
                    </span>
                    <div className="row">
                      <Button icon={ChevronLeft} disabled={page === 1} onClick={() => turnTo(page - 1)}>
                        Previous
                      </Button>
                      <Button disabled={!nextCursor} onClick={() => turnTo(page + 1)}>
                        Next
                        <ChevronRight />
                      </Button>
                    </div>
                  </nav>
                )}
              </>
            )}
          </Loaded>
        )}
      </div>
    </DropZone>
  );
}

function NoFiles({ search, page }: { search: string; page: number }) {
  if (page > 1) return <Empty icon={FolderOpen} title="There are no more files" />;
  if (search) {
    return (
      <Empty
        icon={SearchX}
        title={`No name starts with “${search}”`}
        text="Search looks at the start of names in this folder, and case matters."
      />
    );
  }
  return (
    <Empty
      icon={FolderOpen}
      title="Nothing here yet"
      text="Drop files or folders on this page, or choose Upload."
    />
  );
}
