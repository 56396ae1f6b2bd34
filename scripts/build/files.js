import { readdirSync } from 'node:fs';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';

/** What every entry point shares. */
export const CORE = [
  'support',
  'metrics/model',
  'metrics/delivery',
  'metrics/recording',
  'middleware/http',
].flatMap((folder) => readdirSync(join('src', folder)).map((name) => resolve('src', folder, name)));

export const isCore = (path) => CORE.includes(path);

export async function write(path, text) {
  await mkdir(dirname(path), { recursive: true });
  await writeFile(path, text);
}

export async function licenceOf(name) {
  const text = await readFile(join('node_modules', name, 'LICENSE'), 'utf8');
  return `/*! Includes ${name}.\n${text}*/\n`;
}
