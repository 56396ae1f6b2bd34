// The tests' model of Cloud Monitoring, in a process of its own, taking every call unread.
import { CloudMonitoring } from '../test/support/cloud-monitoring.js';
import { answers } from './harness.js';

const service = await CloudMonitoring.start({ after() {} });
service.createTimeSeries = () => ({});
answers({}, service.emulator);
