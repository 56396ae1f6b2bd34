// `reqstats check` brings this to every process of a test suite. It watches what the preload watches, and
// loads the rest only in a process that has a request or a job.

import '../support/timers.js';
import { FOR_CHECK } from '../metrics/model/call.js';
import { everyJob } from '../metrics/model/every-job.js';
import { CLIENTS } from '../register/clients.js';
import { FRAMEWORKS, watchFastify } from '../register/frameworks.js';
import { watchLoads } from '../register/loads.js';
import { watchServers } from '../register/servers.js';
import { recording } from '../register/state.js';
import { REAL_GLOBAL } from '../support/shared.js';
import { jestRuntime } from './jest.js';
import { append, beginPart, FOLDER_VARIABLE } from './journal.js';

const NOWHERE = { write(): void {} };
const recorder = (): typeof import('./recorder.js') => require('./recorder.js');

if (process.env[FOLDER_VARIABLE] && !(REAL_GLOBAL in process)) {
  Reflect.defineProperty(process, REAL_GLOBAL, { value: () => globalThis });
  recording.by = (adapter) => recorder().by(adapter);
  recording.clientOptions = { labels: { [FOR_CHECK]: true } };
  recording.say = (note) => append({ note });
  // `everyJob` adds the check's own sink.
  recording.track = (name, work) => require('../metrics/index.js').track(NOWHERE, name, work);
  everyJob.mount = () => recorder().MOUNT;
  const jest = jestRuntime((file, exports) => loaded(file, exports), beginPart);
  const loaded = watchLoads([...FRAMEWORKS, ...CLIENTS, jest]);
  watchFastify();
  watchServers();
}
