export type Json = string | number | boolean | null | readonly Json[] | Details;

export interface Details {
  readonly [key: string]: Json;
}

/** An upper estimate of the heap that the value takes. */
export function jsonBytes(value: Json): number {
  if (typeof value === 'string') return 24 + 2 * value.length;
  if (typeof value !== 'object' || value === null) return 24;
  let bytes = 64;
  for (const key of Object.keys(value))
    bytes += 2 * key.length + 24 + jsonBytes((value as Details)[key] as Json);
  return bytes;
}
