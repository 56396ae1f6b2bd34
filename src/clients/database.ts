import type { Call, CallKind } from '../metrics/model/call.js';
import { DB_OPERATION, DB_SYSTEM } from '../metrics/model/call.js';
import { DB_DURATION, DB_WAIT } from '../metrics/model/names.js';
import type { RecordedLabels } from '../metrics/model/record.js';
import { startCall } from '../metrics/recording/here.js';
import { copyText } from '../support/text.js';
import { readStatement } from './statement.js';

/** Of one client, beyond which a command's kind is made at each call. */
const MAX_OPERATIONS = 200;

/** Says what the calls of one client are. */
export class Database {
  readonly wait: CallKind;
  private readonly operations = new Map<string, CallKind>();

  constructor(
    private readonly system: string,
    private readonly labels: RecordedLabels,
  ) {
    this.wait = { name: DB_WAIT, labels: { [DB_SYSTEM]: system, ...labels } };
  }

  query(sql: unknown): CallKind {
    if (typeof sql !== 'string') return this.command(undefined);
    const { operation, details } = readStatement(sql, this.system);
    return { name: DB_DURATION, labels: this.command(operation).labels, details };
  }

  /** Only a command's name is kept: its keys and values are data. */
  command(given: unknown): CallKind {
    const name =
      typeof given === 'string' || Buffer.isBuffer(given) ? String(given.slice(0, 41)) : '';
    const known = this.operations.get(name);
    if (known) return known;
    const isName = /^[a-z][a-z_.]{0,39}$/i.test(name);
    const operation = isName ? name.toUpperCase() : '_OTHER';
    const kind = {
      name: DB_DURATION,
      labels: { [DB_SYSTEM]: this.system, [DB_OPERATION]: operation, ...this.labels },
    };
    if (isName && this.operations.size < MAX_OPERATIONS)
      this.operations.set(copyText(name, name.length), kind);
    return kind;
  }
}

/** Commands that share a round trip. */
export class Batch {
  private readonly call: Call | undefined;
  private readonly parts: { kind: CallKind; errorType: string | undefined }[] = [];

  constructor(private readonly database: Database) {
    this.call = startCall(database.command('PIPELINE'));
  }

  /** Returns the part, whose `errorType` may be set until `end`. */
  add(command: unknown): { errorType: string | undefined } {
    const part = { kind: this.database.command(command), errorType: undefined };
    this.parts.push(part);
    return part;
  }

  end(errorType?: string): void {
    const details = { batch: this.parts.length };
    this.call?.endAsBatch(
      this.parts.map((part) => ({
        kind: { ...part.kind, details },
        errorType: part.errorType ?? errorType,
      })),
    );
  }
}
