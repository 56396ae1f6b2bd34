import { parseArgs } from 'node:util';
import { METRIC_TYPES, type MetricType } from '../aggregation/store/series.js';
import { labelKey } from '../metrics/model/labels.js';
import { illegalNameMessage, isLegalName } from '../metrics/model/names.js';
import { checkOptions } from '../metrics/model/options.js';
import { type ConnectionOptions, connectionChecks } from '../sinks/stackdriver/options.js';
import { parseNumber } from '../support/checks.js';
import { quote } from '../support/text.js';
import { USAGES, UsageError } from './usage.js';

export const HELP = `Usage: reqstats stackdriver <command> [options]

Commands:
  list             List the project's custom metrics
  create <name>    Create a metric's descriptor ahead of time
                     --type counter|gauge|timer|observation (required)
                     --unit <unit>  --description <text>  --label <key> (repeatable)
  send [name]      Send one gauge point, to check credentials and permission
                     --value <number> (1 by default; the name is reqstats.test by default)
  delete <type>    Delete a descriptor, as "list" shows it, and all of its history
                     --yes (do not ask)

Options:
  --project <id>          By default GOOGLE_CLOUD_PROJECT, or the credentials' project
  --emulator <host:port>  Use a local service, with no TLS and no credentials
  --json                  Print JSON
  -h, --help              Print this

Exit codes:
  0 done   1 the service failed or refused   2 wrong usage
  3 credentials, project or permission missing   4 not found   5 not confirmed

Usage: ${USAGES.run}

  Runs the command, and records the requests and database calls of every Node server in it.
  The sink is METRICS_SINK by default, and else the inspector. It exits as the command does.
  --report writes the inspector's page to one HTML file when the command ends.

Usage: ${USAGES.check}

  Runs a test suite, and fails if a request has a new N+1, or makes more calls than it did.
  --update accepts this run as the baseline, which is reqstats.baseline.json by default.
  --repeats is how often the same call from the same line makes an N+1, and is 3 by default.
  It exits as a failed command does, and else with 0, 1 for a finding, or 2 if it could not judge.`;

const OPTIONS = {
  project: { type: 'string' },
  emulator: { type: 'string' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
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

/** `undefined` where help is asked for. Throws for wrong usage. */
export function parseCommand(args: string[]): Command | undefined {
  const { values, positionals } = parse(args);
  if (values.help) return undefined;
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
