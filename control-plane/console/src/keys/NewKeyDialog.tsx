import { Dialog, DoneButton, FormDialog, openDialog } from "../kit/dialogs";
import { More, SelectField, TextField, type Options } from "../kit/fields";
import type { Values } from "../kit/Form";
import { PolicyEditor, readPolicy } from "../policies/PolicyEditor";
import { daysFromNow } from "../text/time";
import { KeySecret } from "./KeySecret";
import type { KeyRoutes } from "./routes";

const LIFETIMES: Options = [
  ["", "Never"],
  [1, "In a day"],
  [7, "In 7 days"],
  [30, "In 30 days"],
  [90, "In 90 days"],
  [365, "In a year"],
];

/** `bucket` goes into the snippets. */
export function NewKeyDialog({ routes, bucket }: { routes: KeyRoutes; bucket: string | undefined }) {
  async function create(values: Values) {
    const days = values.number("expiresAt");
    const created = await routes.create({
      name: values.text("name"),
      expiresAt: days ? daysFromNow(days) : null,
      policy: readPolicy(values),
    });
    openDialog(
      <Dialog wide title="Your new key">
        <KeySecret created={created} bucket={bucket} />
        <DoneButton />
      </Dialog>,
    );
  }
  return (
    <FormDialog wide title="Create a key" action="Create key" submit={create}>
      <div className="pair">
        <TextField label="Name" name="name" hint="Name it after where it will be used." />
        <SelectField label="Expires" name="expiresAt" options={LIFETIMES} />
      </div>
      <More label="Limit what it can do">
        <PolicyEditor policy={null} />
      </More>
    </FormDialog>
  );
}
