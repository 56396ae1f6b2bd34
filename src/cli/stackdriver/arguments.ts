import { parseArgs } from 'node:util';
import { METRIC_TYPES, type MetricType } from '../../aggregation/store/series.js';
import { labelKey } from '../../metrics/model/labels.js';
import { illegalNameMessage, isLegalName } from '../../metrics/model/names.js';
import { checkOptions } from '../../metrics/model/options.js';
import { type ConnectionOptions, connectionChecks } from '../../sinks/stackdriver/options.js';
import { parseNumber } from '../../support/checks.js';
import { quote } from '../../support/text.js';
import { UsageError } from '../usage.js';

const OPTIONS = {
  project: { type: 'string' },
  emulator: { type: 'string' },
  json: { type: 'boolean' },
  type: { type: 'string' },
  unit: { type: 'string' },
  description: { type: 'string' },
  label: { type: 'string', multiple: true },
  value: { type: 'string' },
  yes: { type: 'boolean' },
} as const;

const COMMON_FLAGS = ['project', 'emulator', 'json'];
const OWN_FLAGS = {
  list: [],
  create: ['type', 'unit', 'description', 'label'],
  send: ['value'],
  delete: ['yes'],
};

export interface Command {
  readonly name: keyof typeof OWN_FLAGS;
  readonly connection: ConnectionOptions;
  readonly json: boolean;
  /** A metric's name; for `delete`, its type. */
  readonly metric: string;
  readonly type: MetricType;
  readonly unit: string | undefined;
  readonly description: string | undefined;
  readonly labelKeys: readonly string[];
  readonly value: number;
  readonly isConfirmed: boolean;
}

/** Throws for wrong usage. */
export function parseCommand(args: string[]): Command {
  const { values, positionals } = parse(args);
  const [group, given = '', ...operands] = positionals;
  demand(
    group === 'stackdriver' && Object.hasOwn(OWN_FLAGS, given),
    'Expected "stackdriver", then list, create, send or delete; or "run" or "check", then a command.',
  );
  const name = given as Command['name'];
  const stray = Object.keys(values).find(
    (flag) => ![...COMMON_FLAGS, ...OWN_FLAGS[name]].includes(flag),
  );
  demand(stray === undefined, `${name} takes no --${stray}.`);
  const extra = operands[name === 'list' ? 0 : 1];
  demand(extra === undefined, `${name} did not expect ${quote(extra)}.`);
  const metric = operands[0] ?? (name === 'send' ? 'reqstats.test' : '');
  demand(name === 'list' || metric !== '', `${name} needs a metric.`);
  const isName = name === 'create' || name === 'send';
  demand(!isName || isLegalName(metric), illegalNameMessage(metric));
  const type = values.type?.toLowerCase() ?? (name === 'create' ? '' : 'gauge');
  demand(METRIC_TYPES.includes(type), `--type must be one of ${METRIC_TYPES.join(', ')}.`);
  demand(
    type !== 'timer' || (values.unit ?? 's') === 's',
    'A timer is always in seconds: leave out --unit.',
  );
  const value = parseNumber(values.value ?? '1');
  demand(Number.isFinite(value), `--value must be a number, not ${quote(values.value)}.`);
  const labelKeys = (values.label ?? []).map((key) => {
    demand(
      labelKey(key) !== undefined,
      `--label ${quote(key)} is no label key: start with a letter, and give no value.`,
    );
    return labelKey(key) as string;
  });
  const connection = {
    projectId: values.project?.trim().toLowerCase(),
    emulator: values.emulator?.trim(),
  };
  checkOptions('stackdriver', connection, connectionChecks);
  return {
    name,
    connection,
    json: values.json ?? false,
    metric,
    type: type as MetricType,
    unit: values.unit,
    description: values.description,
    labelKeys: [...new Set(labelKeys)],
    value: value as number,
    isConfirmed: values.yes ?? false,
  };
}

function parse(
  args: string[],
): ReturnType<typeof parseArgs<{ options: typeof OPTIONS; allowPositionals: true }>> {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true });
  } catch (error) {
    throw new UsageError((error as Error).message.replaceAll('\n', ' '));
  }
}

function demand(condition: boolean, message: string): void {
  if (!condition) throw new UsageError(message);
}
