import { quote } from '../../support/text.js';
import type { Bag } from '../model/bag.js';
import { metricsError } from '../model/errors.js';
import type { Labels } from '../model/labels.js';
import { claimGauge, levels } from '../model/levels.js';
import { ACTIVE_REQUESTS, acceptName, acceptValue } from '../model/names.js';
import { WorkBag } from './bag.js';
import { bagHere } from './here.js';
import { processLabels } from './label-set.js';

const MAX_LEVELS = 2000;
const MAX_CHARACTERS = 500_000;

/**
 * Moves a level that is kept for the whole process, such as the number of open sockets. It needs no
 * request, has only the labels given here, and goes to every sink.
 *
 * @example
 * adjustGauge('sockets.open', 1);
 * socket.on('close', () => adjustGauge('sockets.open', -1));
 */
export const adjustGauge: Bag['gauge'] = (name: string, by: number, labels?: object): void => {
  const reporter = WorkBag.reporterOf(bagHere());
  const accepted = acceptName(name, reporter);
  if (!accepted || !acceptValue(name, by, -Infinity, reporter)) return;
  if (name === ACTIVE_REQUESTS) {
    const message = `adjustGauge(${quote(name)}) is dropped: timeRequests keeps that gauge. Choose another name.`;
    return reporter.report(metricsError('NAME_CONFLICT', message));
  }
  if (!claimGauge(accepted, 'adjustGauge', reporter)) return;
  const set = processLabels.with(labels as Labels, reporter);
  const key = `${accepted} ${set.key}`;
  const level = levels.byKey.get(key);
  if (level) {
    level.value += by;
  } else if (levels.byKey.size < MAX_LEVELS && levels.characters < MAX_CHARACTERS) {
    levels.byKey.set(key, { name: accepted, value: by, labels: set.labels });
    levels.characters += key.length;
  } else {
    // None is forgotten to make room, since a fall whose rise was dropped would then go below zero.
    const message = `The process keeps too many levels, so new levels of ${quote(name)} are dropped. Keep ids out of adjustGauge().`;
    reporter.report(metricsError('LIMIT_EXCEEDED', message));
  }
};
