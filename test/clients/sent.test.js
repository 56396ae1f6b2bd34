// What an observer reads from a statement, a filter, a command and a URL.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { importSource } from '../support/source.js';

const { sqlSent, keysOfFilter, redisSent, httpSent } = await importSource(
  'clients/sent/sql',
  'clients/sent/filter',
  'clients/sent/redis',
  'metrics/recording/calls/http-sent',
);
const sql = (text, values, system = 'postgresql') => sqlSent(system, '', text, values);
/** A list of several keys is in brackets. */
const keysText = (keys) =>
  keys.map((slot) => ([slot].flat().length > 1 ? `[${slot}]` : slot)).join(' ');

/** All statements of a row are the same call, whose shape comes first. */
for (const [shape, ...statements] of [
  [
    'select … from t where a = ?',
    'select a from t where a = $1',
    'select a, b, (select 1 from u) from t where a = 7 order by b limit 3 offset $2;',
    'select count(*) from shop_2.t where a = $9 group by b',
  ],
  [
    'select … from t where a in (?) and b = ?',
    'select * from t where a in ($1) and b = $2',
    'select * from t where a in ($1, $2, $3) and b = $4',
  ],
  [
    'select … from t where t.a = ?',
    'select * from s1.t where s1.t.a = $1',
    'select * from t where t.a = 1 or t.a = 2',
  ],
  ['select … from t where (a, b) in (?)', 'select * from t where (a, b) in (1)'],
  [
    'insert into t',
    'insert into t (a) values ($1)',
    'insert into t (a, b) values (1, 2), (3, now()) returning a, b',
  ],
  [
    'update t where id = ?',
    'update t set a = $1 where id = $2',
    'update t set a = 1, b = 2 where id = 3 returning *',
  ],
  ['SAVEPOINT', 'SAVEPOINT "9f-sp-1"', 'savepoint trx17'],
  ['ROLLBACK', 'ROLLBACK TO SAVEPOINT trx17'],
  ['FETCH', 'FETCH 100 FROM c_17'],
  ['select balance(?)', 'select balance($1)'],
])
  test(`the shape ${shape}`, () => {
    for (const statement of statements) assert.equal(sql(statement, []).shape, shape, statement);
  });

test("SQLite's names in double quotes tell calls apart, and are not shown", () => {
  const [a, b, c] = ['"a" from "t"', '"a", "b" from "t"', '"a" from "u"'].map(
    (part) => sql(`select ${part} where "id" = ?`, [1], 'sqlite').shape,
  );
  assert.match(a, /^select … from \? where \? = \? #\w{8}$/);
  assert.deepEqual([a === b, a === c], [true, false]);
});

for (const [statement, values, keys, flags = ''] of [
  ['select * from t where a = $2 and b = $1', ['x', 7], '7 x'],
  ["select * from t where a = 'O''Brien' and b like lower(?)", ['x%'], "O'Brien x%"],
  ['select * from t where a = $1 and at > $2 order by at limit 3 offset $3', [1, 2, 3], '1'],
  ['select * from t where a = $1 and b <> $2', [1, 2], '1 2'],
  ['select * from t where at between $1 and $2 and a = $3', [1, 2, 3], '3'],
  ['select * from t where at < $1 or (at = $1 and id <= $2)', [1, 2], ''],
  ['select * from t where (at, id) > ($1, $2)', [1, 2], ''],
  ['select * from t where a in (1, 2) and b in (3)', [], '[1,2] 3'],
  ['select * from t where a = any($1::int[])', [[1, 2]], '[1,2]'],
  ['select * from t where a = 1 or a = 2', [], '[1,2]'],
  ['select * from t where a = :a and b = @b', [{ a: 1, b: 2 }], '1 2'],
  ['select * from t where id = 1', [], '1', 'isSingle'],
  ['select * from t where a = 1 limit $1', [1], '1', 'isSingle'],
  ['select count(*) from t', [], '', 'isSingle'],
  ['select * from t where a = $1', undefined, '', 'isPartial'],
  ['update t set a = 1 where b = 2', [], '2', 'isWrite'],
  ['with gone as (delete from t where a = 1) select * from gone', [], '1', 'isWrite'],
  ['insert into t (a, b) values ($1, 2)', [1], '1 2', 'isPartial isSingle isWrite'],
  ['insert into t (a) values (1), (2)', [], '', 'isSingle isWrite'],
  ['insert into t (a) values ?', [[[1], [2]]], '', 'isSingle isWrite'],
  ['insert into t select * from unnest($1)', [[1, 2]], '', 'isSingle isWrite'],
])
  test(`${statement} has the keys "${keys}"`, () => {
    const sent = sql(statement, values);
    assert.deepEqual(
      [
        keysText(sent.keys),
        ['isPartial', 'isSingle', 'isWrite'].filter((flag) => sent[flag]).join(' '),
      ],
      [keys, flags],
    );
  });

for (const [name, keys, expected] of [
  [
    'a filter',
    keysOfFilter({ a: 1, b: { $in: [2] }, c: { $in: [3, 4] }, at: { $gt: 5 } }),
    '1 2 [3,4]',
  ],
  ['alternatives', keysOfFilter({ $or: [{ a: 1 }, { a: 2 }] }), '[1,2]'],
  [
    "a cursor in Prisma's words",
    keysOfFilter({ user: { id: { equals: 1 } }, OR: [{ at: { lt: 2 } }, { at: 2 }] }),
    '1',
  ],
  ['GET', redisSent('', 'get', ['user:7']).keys, 'user 7'],
  ['MGET', redisSent('', 'mget', [['a', 'b']]).keys, '[a,b]'],
  ['HGET', redisSent('', 'hget', ['users', 7]).keys, 'users 7'],
  ['LRANGE', redisSent('', 'lrange', ['log', 10, 20]).keys, 'log'],
  ...[
    ['/users/a%20b', '?id=7', 'users a b 7'],
    ['/users', '?ids=1,2', 'users [1,2]'],
    ['/users', '?page=2&sign=x', 'users'],
    ['/users/page/2', '', 'users page'],
  ].map(([path, query, keys]) => [
    path + query,
    httpSent({ method: 'GET', host: 'a', port: 80, path }, path + query).keys,
    keys,
  ]),
])
  test(`${name} has the keys "${expected}"`, () => assert.equal(keysText(keys), expected));
