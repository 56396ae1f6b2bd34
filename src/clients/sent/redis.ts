import type { Sent } from '../../metrics/model/witness.js';

const READS =
  /^(?:M?GET(?:RANGE|BIT)?|EXISTS|P?TTL|TYPE|STRLEN|KEYS|H(?:M?GET|GETALL|KEYS|VALS|LEN|EXISTS)|L(?:RANGE|LEN|INDEX)|S(?:MEMBERS|M?ISMEMBER|CARD)|Z(?:\w*RANGE(?:BY\w+)?|M?SCORE|CARD|COUNT|\w*RANK)|X(?:REV)?RANGE|JSON\.M?GET)$/;
/** Each argument of these is a key. */
const OF_KEYS = /^(?:MGET|DEL|UNLINK|EXISTS|TOUCH)$/;
/** These take a key, and then one or more of its members. */
const OF_MEMBERS =
  /^(?:HM?GET|HDEL|HEXISTS|S(?:ADD|REM|M?ISMEMBER)|Z(?:M?SCORE|RANK|REM)|[LR]PUSH)$/;

/** The parts of a key such as `user:7` are keys by themselves, since a row has only the 7. */
export function redisSent(target: string, name: unknown, given: readonly unknown[]): Sent {
  const shape = String(name).toUpperCase();
  const args = given.flat();
  const [key, ...others] =
    shape.startsWith('EVAL') || shape.startsWith('FCALL') ? args.slice(2) : args;
  const isBatch =
    (OF_KEYS.test(shape) && others.length > 0) ||
    (/^(?:H?MSET|HSET|ZADD)/.test(shape) && others.length > 2);
  const members = OF_MEMBERS.test(shape) ? [others] : [];
  const keys = isBatch ? [args] : [...String(key).split(/[:/]/), ...members];
  const isWrite = !READS.test(shape);
  return {
    target,
    shape,
    keys,
    rest: args,
    isWrite,
    isPartial: isWrite && !isBatch && members.length === 0,
  };
}
