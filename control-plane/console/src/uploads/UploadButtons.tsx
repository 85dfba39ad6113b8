import { ChevronDown, FileUp, FolderPlus, FolderUp, Upload } from "lucide-react";
import { navigate } from "wouter/use-browser-location";
import { ApiError } from "../api/problem";
import type { Bucket } from "../api/schema";
import { folderAddress } from "../files/routes";
import { Button } from "../kit/Button";
import { FormDialog, openDialog } from "../kit/dialogs";
import { TextField } from "../kit/fields";
import type { Values } from "../kit/Form";
import { Menu } from "../kit/Menu";
import { fromInput } from "./picking";
import { enqueue } from "./queue";

interface Props {
  bucket: Bucket;
  folder: string;
}

export function UploadButtons({ bucket, folder }: Props) {
  function pick(webkitdirectory: boolean) {
    const input = Object.assign(document.createElement("input"), {
      type: "file",
      multiple: true,
      hidden: true,
      webkitdirectory,
    });
    input.oncancel = () => input.remove();
    input.onchange = () => {
      if (input.files) enqueue(bucket, folder, fromInput(input.files));
      input.remove();
    };
    document.body.appendChild(input).click();
  }
  return (
    <div className="row">
      <Button
        icon={FolderPlus}
        onClick={() => openDialog(<NewFolderDialog bucket={bucket} folder={folder} />)}
      >
        New folder
      </Button>
      <Menu
        trigger={
          <Button tone="primary" icon={Upload}>
            Upload
            <ChevronDown />
          </Button>
        }
        items={[
          { label: "Files", icon: FileUp, run: () => pick(false) },
          { label: "Folder", icon: FolderUp, run: () => pick(true) },
        ]}
      />
    </div>
  );
}

/** A folder is only the start of its files' names, so there is nothing to store yet. */
function NewFolderDialog({ bucket, folder }: Props) {
  function open(values: Values) {
    const segments = values.text("name").split("/").filter(Boolean);
    if (segments.length === 0 || segments.some((segment) => /^\.\.?$/.test(segment))) {
      throw ApiError.invalid("name", "cannot be empty, “.” or “..”");
    }
    navigate(folderAddress(bucket, `${folder}${segments.join("/")}/`));
    return Promise.resolve();
  }
  return (
    <FormDialog
      title="New folder"
      description="It is kept once it has a file in it."
      action="Open folder"
      submit={open}
    >
      <TextField label="Name" name="name" />
    </FormDialog>
  );
}
