import type { RequestRecord } from '../../metrics/model/record.js';
import { recordBytes } from '../../metrics/model/record-size.js';

/** A few milliseconds of work for any sink. */
const STEP_BYTES = 200_000;

/** A batch in steps, since a backlog may hold 10,000 records. */
export function* stepsOf(records: readonly RequestRecord[]): Generator<RequestRecord[]> {
  let step: RequestRecord[] = [];
  let bytes = 0;
  for (const record of records) {
    step.push(record);
    bytes += recordBytes(record);
    if (bytes < STEP_BYTES) continue;
    yield step;
    step = [];
    bytes = 0;
  }
  if (step.length > 0) yield step;
}
