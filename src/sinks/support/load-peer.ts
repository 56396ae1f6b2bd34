import { metricsError } from '../../metrics/model/errors.js';
import { thrownText } from '../../support/text.js';
import { type PeerName, tryRequire } from './peers.cjs';

/** Loads a peer dependency, or throws with the command that installs it. */
export function loadPeer<Module>(sink: string, name: PeerName, install: string = name): Module {
  const result = tryRequire(name);
  if ('loaded' in result) return result.loaded as Module;
  const [reason] = (thrownText(result.error, 'message') ?? '').split('\n');
  const message = `The ${sink} sink could not load ${name} (${reason}). Run: npm install ${install}`;
  throw metricsError('INVALID_CONFIG', message, { cause: result.error });
}
