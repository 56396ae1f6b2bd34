import { completed } from '../../compat/bags.js';
import { START_CALL } from '../../support/shared.js';
import type { Bag } from '../model/bag.js';
import type { Call, CallKind } from '../model/call.js';
import { context, outside } from '../model/context.js';
import { showCall, showStray } from '../model/observer.js';

interface CallingBag extends Bag {
  [START_CALL](kind: CallKind): Call | undefined;
}

/** The current bag, or else the background's. */
export function bagHere(): Bag | undefined {
  const frame = context.getStore();
  if (!frame?.bag) return frame === outside.sinkFrame ? undefined : outside.bag;
  return completed(frame.bag);
}

/** Starts the timer of an outgoing call, if there is a bag here that wants it. */
export function startCall(kind: CallKind): Call | undefined {
  if (context.getStore()?.isInCall) return undefined;
  const bag = bagHere() as CallingBag | undefined;
  const call = bag?.[START_CALL](kind);
  if (!bag || !call) return showStray(kind);
  showCall(bag, kind, call);
  return call;
}
