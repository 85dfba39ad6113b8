import { api, byId, reply } from "../api/client";
import type { Tenant, TenantChange } from "../api/schema";
import { FormDialog } from "../kit/dialogs";
import { Field, OptionList, TextField } from "../kit/fields";
import type { Values } from "../kit/Form";
import { BYTE_UNITS, exactBytes } from "../text/bytes";

const AMOUNT = { type: "number", min: 0, placeholder: "No limit", required: false };

export function changeTenant({ id }: Tenant, body: TenantChange) {
  return reply(api.PATCH("/api/admin/tenants/{id}", { ...byId(id), body }));
}

export function LimitsDialog({ tenant }: { tenant: Tenant }) {
  const save = (values: Values) =>
    changeTenant(tenant, {
      quotaBytes: readBytes(values, "quotaBytes"),
      quotaObjects: values.number("quotaObjects"),
      requestsPerSecond: values.number("requestsPerSecond"),
      bytesPerSecond: readBytes(values, "bytesPerSecond"),
    });
  return (
    <FormDialog
      wide
      title={`Limits for ${tenant.name}`}
      description="Leave a field empty for no limit."
      action="Save limits"
      done="Limits saved"
      submit={save}
    >
      <div className="pair">
        <BytesField
          label="Storage"
          name="quotaBytes"
          bytes={tenant.quotaBytes}
          usualPower={3}
          hint="Uploads past it are refused."
        />
        <TextField
          label="Objects"
          name="quotaObjects"
          {...AMOUNT}
          defaultValue={tenant.quotaObjects ?? ""}
          hint="Reading and deleting always go on."
        />
        <BytesField
          label="Bandwidth per second"
          name="bytesPerSecond"
          bytes={tenant.bytesPerSecond}
          usualPower={2}
          hint="Transfers are slowed to it."
        />
        <TextField
          label="Requests per second"
          name="requestsPerSecond"
          {...AMOUNT}
          defaultValue={tenant.requestsPerSecond ?? ""}
          hint="Clients past it are told to slow down."
        />
      </div>
    </FormDialog>
  );
}

interface BytesFieldProps {
  label: string;
  name: string;
  hint: string;
  bytes: number | null;
  /** The unit of an empty field, as a power of 1024. */
  usualPower: number;
}

function BytesField({ bytes, usualPower, ...field }: BytesFieldProps) {
  const { amount, power } = bytes === null ? { amount: "", power: usualPower } : exactBytes(bytes);
  return (
    <Field {...field}>
      {(wiring) => (
        <div className="with-unit">
          <input {...wiring} {...AMOUNT} step="any" defaultValue={amount} />
          <select name={`${field.name}Unit`} aria-label={`${field.label} unit`} defaultValue={power}>
            <OptionList options={BYTE_UNITS.map((unit, power) => [power, unit])} />
          </select>
        </div>
      )}
    </Field>
  );
}

function readBytes(values: Values, name: string): number | null {
  const amount = values.number(name);
  return amount === null ? null : Math.round(amount * 1024 ** Number(values.text(`${name}Unit`)));
}
