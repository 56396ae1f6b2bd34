// A pool of pg's own class whose connections answer from the process, for tables of rules that need rows and no server.
import { EventEmitter } from 'node:events';

const { default: pg } = await import('pg');

/** A query of `authors` gives `db.rows` rows, and any other gives one. `db.delayMs` makes the machine slow. */
export function tableDb(database = 'shop') {
  let serial = 1000;
  class Client extends EventEmitter {
    connectionParameters = {};
    database = database;
    _queryable = true;
    connect = (done) => setImmediate(done);
    end = (done) => done?.();
    query(text, _values, done) {
      const rows = text.includes('FROM authors')
        ? Array.from({ length: pool.rows }, (_, i) => ({ id: 11 + i, name: `hunter${i}` }))
        : [{ id: text.includes('nextval') ? serial++ : 1 }];
      (pool.delayMs ? setTimeout : setImmediate)(() => done(undefined, { rows }), pool.delayMs);
    }
  }
  const pool = Object.assign(new pg.Pool({ Client, max: 2, idleTimeoutMillis: 0 }), {
    rows: 1,
    delayMs: 0,
  });
  return pool;
}
