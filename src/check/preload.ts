// `reqstats check` brings this to every process of a test suite. It watches what the preload watches, and
// loads the rest only in a process that has a request or a job.

import '../support/clock.js';
import { OBSERVING, observe } from '../metrics/model/observer.js';
import { CLIENTS } from '../register/clients.js';
import { FRAMEWORKS, watchFastify } from '../register/frameworks.js';
import { watchLoads } from '../register/loads.js';
import { watchServers } from '../register/servers.js';
import { recording } from '../register/state.js';
import { REAL_GLOBAL } from '../support/shared.js';
import { homeOf, jestRuntime } from './jest.js';
import { append, beginPart, FOLDER_VARIABLE } from './journal.js';

const NOWHERE = { write(): void {} };
const recorder = (): typeof import('./recorder.js') => require('./recorder.js');

if (process.env[FOLDER_VARIABLE] && !(REAL_GLOBAL in process)) {
  Reflect.defineProperty(process, REAL_GLOBAL, { value: homeOf });
  recording.by = (adapter) => recorder().by(adapter);
  recording.clientOptions = { labels: OBSERVING };
  recording.say = (note) => append({ note });
  // The observer's mount adds the check's own sink.
  recording.track = (name, work) => require('../metrics/index.js').track(NOWHERE, name, work);
  observe({ see: (bag, call) => recorder().see(bag, call), mount: () => recorder().MOUNT });
  const jest = jestRuntime((file, exports) => loaded(file, exports), beginPart);
  const loaded = watchLoads([...FRAMEWORKS, ...CLIENTS, jest]);
  watchFastify();
  watchServers();
}
