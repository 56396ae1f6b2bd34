export type Json = string | number | boolean | null | readonly Json[] | Details;

export interface Details {
  readonly [key: string]: Json;
}
