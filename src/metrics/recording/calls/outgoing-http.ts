// Node and undici tell of each outgoing request on diagnostics channels, so no module is patched.

import { subscribe } from 'node:diagnostics_channel';
import { shared } from '../../../support/shared.js';
import { failure, strayReporter } from '../../model/errors.js';
import { nodeChannels } from './node-http.js';
import { undiciChannels } from './undici.js';

/** From now on, outgoing requests are offered to the bag of the code that makes them. */
export function watchOutgoingHttp(): void {
  shared('outgoingHttp', () => {
    for (const [channel, listener] of Object.entries({ ...undiciChannels, ...nodeChannels })) {
      subscribe(channel, (event) => {
        // What a subscriber throws would end the process.
        try {
          listener(event as never);
        } catch (cause) {
          strayReporter.report(failure('CALLBACK_FAILED', 'An outgoing call was not timed', cause));
        }
      });
    }
    return true;
  });
}
