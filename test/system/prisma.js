import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { startNode } from '../support/common.js';
import { appFolder } from '../support/preload.js';

const SCHEMA = `
  generator client {
    provider = "prisma-client-js"
    output   = "client"
  }
  datasource db {
    provider = "postgresql"
  }
  model Item {
    id   Int    @id
    name String
    @@map("items")
  }`;

/** Generates the client of one table. With these settings, Prisma downloads and sends nothing. */
export async function generatePrisma(t) {
  const folder = appFolder(t, 'test/system', { 'schema.prisma': SCHEMA });
  const { code, stderr } = await startNode(
    t,
    ['../node_modules/prisma/build/index.js', 'generate', '--no-hints'],
    {
      cwd: folder,
      env: { CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath },
    },
  ).exited;
  assert.equal(code, 0, stderr);
  const file = join(folder, 'client/index.js');
  return { file, PrismaClient: createRequire(import.meta.url)(file).PrismaClient };
}
