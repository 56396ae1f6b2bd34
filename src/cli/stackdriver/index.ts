import { MetricsError, withoutManual } from '../../metrics/model/errors.js';
import { Connection } from '../../sinks/stackdriver/connection.js';
import { codeOf, explain } from '../../sinks/stackdriver/failures.js';
import { printable } from '../../support/text.js';
import { UsageError } from '../usage.js';
import { parseCommand } from './arguments.js';
import { COMMANDS, Declined } from './commands.js';

/** Runs one of the `stackdriver` commands. */
export async function stackdriver(argv: string[]): Promise<void> {
  let connection: Connection | undefined;
  try {
    const command = parseCommand(argv);
    connection = new Connection(command.connection);
    const { data, text } = await COMMANDS[command.name](command, connection);
    console.log('%s', command.json ? JSON.stringify(data, null, 2) : text);
  } catch (error) {
    if (error instanceof UsageError) throw error;
    if (error instanceof MetricsError && error.code === 'INVALID_CONFIG')
      throw new UsageError(withoutManual(error.message));
    const { exitCode, message } = diagnose(error);
    console.error('%s', `reqstats: ${printable(message)}`);
    process.exitCode = exitCode;
  } finally {
    await connection?.close();
  }
}

function diagnose(error: unknown): { exitCode: number; message: string } {
  if (error instanceof Declined) return { exitCode: 5, message: error.message };
  const code = codeOf(error);
  const { message } = explain(error);
  if (code === 5) return { exitCode: 4, message: `${message} (Or the metric's type: see "list".)` };
  if (code === 7)
    return { exitCode: 3, message: `${message} (To delete, roles/monitoring.editor.)` };
  return { exitCode: code === 16 || error instanceof MetricsError ? 3 : 1, message };
}
