import { createInterface } from 'node:readline';
import type { protos } from '@google-cloud/monitoring';
import { Naming } from '../../aggregation/store/naming.js';
import { type Definition, newSeries } from '../../aggregation/store/series.js';
import type { Connection } from '../../sinks/stackdriver/connection.js';
import {
  kindOf,
  metricType,
  TYPE_PREFIX,
  toTimeSeries,
} from '../../sinks/stackdriver/time-series.js';
import { identifyWriter } from '../../sinks/stackdriver/writer.js';
import { printable } from '../../support/text.js';
import type { Command } from './arguments.js';

/** Someone is waiting, so a failure is shown and not retried. */
const callOptions = (): object => ({ timeout: 15_000, retry: null });

export class Declined extends Error {}

interface Output {
  /** For `--json`. */
  readonly data: unknown;
  readonly text: string;
}

interface Summary {
  type: string;
  metricKind: string;
  valueType: string;
  unit: string;
  description: string;
  labels: string[];
}

async function list(_: Command, connection: Connection): Promise<Output> {
  const { client, project } = await connection.open();
  const filter = `metric.type = starts_with("${TYPE_PREFIX}")`;
  const [descriptors] = await client.listMetricDescriptors(
    { name: project, filter },
    callOptions(),
  );
  const data = descriptors.map(summarize).sort((a, b) => a.type.localeCompare(b.type));
  const width = data.reduce((widest, { type }) => Math.max(widest, type.length), 0);
  const rows = data.map(({ type, metricKind, valueType, unit, labels }) =>
    printable(
      [
        type.padEnd(width),
        metricKind.padEnd(10),
        valueType.padEnd(12),
        unit.padEnd(4),
        labels.join(','),
      ]
        .join('  ')
        .trimEnd(),
    ),
  );
  return { data, text: rows.join('\n') || `There are no custom metrics in ${project}.` };
}

async function create(command: Command, connection: Connection): Promise<Output> {
  const { client, project } = await connection.open();
  const definition = definitionOf(command);
  const metricDescriptor = {
    ...kindOf(definition),
    type: metricType(definition),
    labels: command.labelKeys.map((key) => ({ key })),
  };
  const [created] = await client.createMetricDescriptor(
    { name: project, metricDescriptor },
    callOptions(),
  );
  return { data: summarize(created), text: `Created ${metricDescriptor.type} in ${project}.` };
}

async function send(command: Command, connection: Connection): Promise<Output> {
  const { client, project } = await connection.open();
  const writer = await identifyWriter({}, connection.metadata);
  const definition = definitionOf(command);
  const { value } = command;
  const now = Date.now();
  const point = toTimeSeries(definition, { ...newSeries(definition, {}), value }, writer, {
    startMs: now,
    endMs: now,
  });
  await client.createTimeSeries({ name: project, timeSeries: [point] }, callOptions());
  const type = metricType(definition);
  return {
    data: { type, value, resource: writer.resource },
    text: `Sent ${value} to ${type} in ${project}.`,
  };
}

async function remove({ metric, isConfirmed }: Command, connection: Connection): Promise<Output> {
  const { client, project } = await connection.open();
  const type = metric.startsWith(TYPE_PREFIX) ? metric : TYPE_PREFIX + metric;
  const what = `${printable(type)} and its history from ${project}`;
  if (!isConfirmed && !(await confirm(`Delete ${what}? This cannot be undone. [y/N] `))) {
    throw new Declined('Nothing was deleted. Answer "y", or pass --yes.');
  }
  await client.deleteMetricDescriptor(
    { name: `${project}/metricDescriptors/${type}` },
    callOptions(),
  );
  return { data: { type, deleted: true }, text: `Deleted ${what}.` };
}

async function confirm(question: string): Promise<boolean> {
  process.stderr.write(question);
  const lines = createInterface({ input: process.stdin });
  const { value = '' } = await lines[Symbol.asyncIterator]().next();
  lines.close();
  if (!process.stdin.isTTY) process.stderr.write('\n');
  return /^y(?:es)?$/i.test(value.trim());
}

function definitionOf({ metric, type, unit, description }: Command): Definition {
  return new Naming({ describe: { [metric]: { unit, help: description } } }).define(metric, type);
}

function summarize(descriptor: protos.google.api.IMetricDescriptor): Summary {
  return {
    type: descriptor.type ?? '',
    metricKind: String(descriptor.metricKind),
    valueType: String(descriptor.valueType),
    unit: descriptor.unit ?? '',
    description: descriptor.description ?? '',
    labels: descriptor.labels?.map(({ key }) => key ?? '') ?? [],
  };
}

export const COMMANDS = { list, create, send, delete: remove };
