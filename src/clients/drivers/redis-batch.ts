import { isNativeError } from 'node:util/types';
import type { CallKind } from '../../metrics/model/call.js';
import { callErrorType } from '../../metrics/recording/calls/ending.js';
import type { Database } from '../database.js';
import type { Start } from '../queues.js';

interface Part {
  readonly kind: CallKind;
  readonly index: number;
  errorType: string | undefined;
}

/** A cluster's node that sends a command on to another has not failed. */
export function unlessRedirected(errorType: string | undefined): string | undefined {
  return errorType === 'MOVED' || errorType === 'ASK' ? undefined : errorType;
}

/** Redis commands that share a round trip. */
export class Batch {
  private readonly call: ReturnType<Start>;
  private readonly parts: Part[] = [];

  constructor(
    private readonly database: Database,
    start: Start,
  ) {
    this.call = start(database.command('PIPELINE'));
  }

  /** Returns the part, whose `errorType` may be set until `end`. */
  add(command: unknown): Part {
    const part = {
      kind: this.database.command(command),
      index: this.parts.length,
      errorType: undefined,
    };
    this.parts.push(part);
    return part;
  }

  /** Takes the replies that EXEC gave for the commands before `exec`. Redis runs on after one fails. */
  executed(exec: Part, replies: unknown): void {
    if (!Array.isArray(replies)) return;
    const first = exec.index - replies.length;
    for (const [i, reply] of replies.entries()) {
      const part = this.parts[first + i];
      if (part && isNativeError(reply)) part.errorType = callErrorType(reply);
    }
  }

  /** One command has failed, and the client does not say which. So the pipeline is one call with one error. */
  endAsOne(errorType: string | undefined): void {
    if (this.parts.length > 1) this.call?.end(errorType);
  }

  end(errorType?: string): void {
    const details = { batch: this.parts.length };
    this.call?.endAsBatch(
      this.parts.map((part) => ({
        kind: { ...part.kind, details },
        errorType: unlessRedirected(part.errorType ?? errorType),
      })),
    );
  }
}
