import { PbfWriter } from 'pbf';

export { PbfReader, PbfWriter } from 'pbf';

/** What `write` writes, as bytes. Such parts, joined, are one message with the fields of all. */
export function encode(write: (pbf: PbfWriter) => void): Uint8Array {
  const pbf = new PbfWriter(new Uint8Array(256));
  write(pbf);
  return pbf.finish();
}

/** Writes a field that is a message. */
export function nested(pbf: PbfWriter, field: number, write: () => void): void {
  pbf.writeMessage(field, write, undefined);
}
