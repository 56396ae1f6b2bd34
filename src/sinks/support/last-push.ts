import type { LastSend } from '../../metrics/model/last-send.js';
import { asSentence } from '../../support/text.js';
import type { PushLoop } from './push-loop.js';

export interface LastPusher {
  /** Starts a push that needs no event loop. The result waits for it, and says what went wrong. */
  pushAtExit(): (until: number) => string | undefined;
  /** A push has only what is new, so it cannot make up for one that the end cuts off. */
  readonly sendsOnce?: boolean;
}

/** Sends the records that no push of `loop` has landed. `backEnd` is the subject of a sentence. */
export function lastPush(loop: PushLoop, pusher: LastPusher, backEnd: string): LastSend {
  return () => {
    const { records, inFlight } = loop.takeUnsent();
    if (records === 0) return undefined;
    const finish = pusher.pushAtExit();
    const subject = asSentence(backEnd);
    return (until) => {
      const problem = finish(until);
      if (problem) return { records, reason: `${subject} ${problem}.` };
      if (!pusher.sendsOnce || inFlight === 0) return undefined;
      return { records: inFlight, reason: `${subject} had not answered for them yet.` };
    };
  };
}
