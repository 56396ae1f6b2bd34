import type { MetricServiceClient } from '@google-cloud/monitoring';
import { failure } from '../../metrics/model/errors.js';
import { invalidConfig } from '../../metrics/model/options.js';
import { splitAddress } from '../../support/address.js';
import { loadPeer } from '../support/load-peer.js';
import { NO_CREDENTIALS, NO_PROJECT } from './failures.js';
import { writeAtExit } from './last-write.js';
import type { ConnectionOptions } from './options.js';
import type { TimeSeries } from './time-series.js';

export type Metadata = typeof import('google-gax').googleAuthLibrary.gcpMetadata;

export type LastWrite = (calls: TimeSeries[][]) => ReturnType<typeof writeAtExit>;

export interface Session {
  readonly client: MetricServiceClient;
  /** `projects/…`. */
  readonly project: string;
}

const OWN_WAY = /^(?:apiEndpoint|servicePath|port|sslCreds|fallback|cert|key|grpc)(?:$|\.)/;

/** Google's client, made safe to call: without credentials, a bare call would end the process. */
export class Connection {
  /** Absent with an emulator, which must not reach for Google's metadata server. */
  readonly metadata: Metadata | undefined;
  /** Where the last write goes. It is absent if `clientOptions` may have chosen another way. */
  private readonly originOf: ((client: MetricServiceClient) => string) | undefined;
  private readonly protos: typeof import('@google-cloud/monitoring').protos;
  private readonly newClient: () => MetricServiceClient;
  private readonly projectId: string | undefined;
  private session: Promise<Session> | undefined;

  constructor({ projectId, emulator, clientOptions }: ConnectionOptions) {
    // Major 6 needs Node 22.
    const install = `@google-cloud/monitoring${Number.parseInt(process.versions.node, 10) < 22 ? '@5' : ''}`;
    const monitoring = loadPeer<typeof import('@google-cloud/monitoring')>(
      'stackdriver',
      '@google-cloud/monitoring',
      install,
    );
    const gax = loadPeer<typeof import('google-gax')>('stackdriver', 'google-gax', install);
    const { GOOGLE_CLOUD_PROJECT, GCLOUD_PROJECT } = process.env;
    this.projectId =
      projectId ??
      (clientOptions?.projectId as string | undefined) ??
      (GOOGLE_CLOUD_PROJECT || GCLOUD_PROJECT || undefined);
    if (emulator && !this.projectId) throw invalidConfig(`${NO_PROJECT}.`);
    const { host, port } = splitAddress(emulator ?? '');
    const local = emulator && {
      servicePath: host?.includes(':') ? `[${host}]` : host,
      port: Number(port),
      sslCreds: gax.grpc.credentials.createInsecure(),
      universeDomain: 'googleapis.com',
      'grpc.enable_http_proxy': 0,
    };
    const options = {
      ...clientOptions,
      ...local,
      ...(this.projectId && { projectId: this.projectId }),
    };
    this.newClient = () => new monitoring.MetricServiceClient(options as never);
    this.protos = monitoring.protos;
    if (emulator) this.originOf = () => `http://${emulator}`;
    else if (!Object.keys(clientOptions ?? {}).some((key) => OWN_WAY.test(key)))
      this.originOf = (client) => `https://${client.apiEndpoint}`;
    this.metadata = emulator ? undefined : gax.googleAuthLibrary.gcpMetadata;
  }

  /** Rejects with the remedy. The client remembers a failure, so the next call makes a new one. */
  open(): Promise<Session> {
    this.session ??= this.connect().catch((error) => {
      this.session = undefined;
      this.metadata?.resetIsAvailableCache();
      throw error;
    });
    return this.session;
  }

  /** Returns what writes without the client, for a process that is ending. Its token is good for some minutes. */
  async lastWriter({ client, project }: Session): Promise<LastWrite | undefined> {
    if (!this.originOf) return undefined;
    const signed = this.metadata && new Headers(await client.auth.getRequestHeaders());
    const { CreateTimeSeriesRequest: Request } = this.protos.google.monitoring.v3;
    const encode = (timeSeries: TimeSeries[]): Uint8Array =>
      Request.encode(Request.fromObject({ name: project, timeSeries })).finish();
    const origin = this.originOf(client);
    return (calls) =>
      writeAtExit(origin, project, Object.fromEntries(signed ?? []), calls.map(encode));
  }

  async close(): Promise<void> {
    await this.session?.then(({ client }) => client.close()).catch(() => {});
  }

  private async connect(): Promise<Session> {
    const client = this.newClient();
    await client.initialize().catch((cause) => {
      throw failure('SINK_FAILED', NO_CREDENTIALS, cause);
    });
    try {
      return { client, project: `projects/${this.projectId ?? (await client.getProjectId())}` };
    } catch (cause) {
      await client.close();
      throw failure('SINK_FAILED', NO_PROJECT, cause);
    }
  }
}
