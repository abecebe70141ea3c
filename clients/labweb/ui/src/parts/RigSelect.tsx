import { useSession } from "../lab/hooks";
import { Select } from "./forms";

/** A form's field "rig". A lab with one rig is not asked. */
export function RigSelect({ value }: { value?: string | null }) {
  const { rigs } = useSession().status;
  if (rigs.length === 1) return null;
  return <Select label="Rig" name="rig" options={rigs.map((rig) => rig.name)} value={value ?? undefined} />;
}
