// The messages have the forms that these servers and libraries give. test/system provokes the commonest for real.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { jobOf } from '../support/jobs.js';

async function kept(message) {
  const error = new Error(message, { cause: new Error(message) });
  return (await jobOf((bag) => bag.recordError(error))).record.error;
}

for (const [message, expected] of [
  [
    'Failed query: select a from t where b = $1\nparams: hunter\n    at hunter',
    'Failed query: select a from t where b = $1\nparams: ?',
  ],
  [
    "insert into `t` values (7, 'a - hunter') - Duplicate entry 'a - hunter' for key 'name'",
    "insert into `t` values (?, ?) - Duplicate entry ? for key 'name'",
  ],
  [
    "select * from `t` where `a` = 'hunter' - Unknown column 'a' in 'where clause'",
    "select * from `t` where `a` = ? - Unknown column 'a' in 'where clause'",
  ],
  [
    "Incorrect integer value: 'hunter' for column 'id' at row 1",
    "Incorrect integer value: ? for column 'id' at row 1",
  ],
  ['invalid input syntax for type uuid: "hunter"', 'invalid input syntax for type uuid: ?'],
  [
    'E11000 duplicate key error index: a_1 dup key: { a: "hunter" }',
    'E11000 duplicate key error index: a_1 dup key: ?',
  ],
  [
    'Cast to ObjectId failed for value "hunter" (type string) at path "_id"',
    'Cast to ObjectId failed for value ? (type string) at path "_id"',
  ],
  [
    'Invalid `a.b()` invocation:\n\n{\n  where: "hunter"\n}\n\nUnknown argument',
    'Invalid `a.b()` invocation:\n\n?\n\nUnknown argument',
  ],
  ['syntax error in tsquery: "hunter & "', 'syntax error in tsquery: ?'],
  ['no operand in tsquery: "hunter &"', 'no operand in tsquery: ?'],
  [`syntax error at or near "'hunter'"`, 'syntax error at or near ?'],
  [`unterminated quoted string at or near "'hunter"`, 'unterminated quoted string at or near ?'],
  ['syntax error at or near "$$hunter$$"', 'syntax error at or near ?'],
  ['invalid value "hunter" for "YYYY"', 'invalid value ? for "YYYY"'],
  ['time zone "hunter" not recognized', 'time zone ? not recognized'],
  ...[
    ["FORM t WHERE a = 7 AND b = 'hunter'", 'FORM t WHERE a = ? AND b = ?'],
    ['LIMIT 10', 'LIMIT ?'],
    ['', ''],
    ["s hunter' AND b = 'hunter'", '?'],
    [`s ${'hunter '.repeat(11)}...`, '?'],
  ].map((pair) => pair.map((rest) => `the right syntax to use near '${rest}' at line 1`)),
  [
    'a URL that includes credentials: http://ann:hunter@shop:81/a/b?key=hunter',
    'a URL that includes credentials: http://?@shop:81/a/b?',
  ],
  ['Failed to parse URL from http://ann:a hunter/@shop', 'Failed to parse URL from ?'],
  ['Failed to parse URL from /a?key=a hunter', 'Failed to parse URL from /a?'],
  ...[
    'syntax error at or near "FORM"',
    'GET https://shop/@ann/posts failed',
    'Update 3 failed - try again',
    "Select 2 seats - 'A' is taken",
    'Order 17 not found',
  ].map((text) => [text, text]),
]) {
  test(`${JSON.stringify(message)} is kept as ${JSON.stringify(expected)}`, async () => {
    const error = await kept(message);
    assert.equal(error.message, expected);
    assert.doesNotMatch(error.stack, /hunter/);
    assert.match(error.stack, /\n {4}at kept /);
  });
}

test('a statement that is longer than what is searched shows no value either', async () => {
  const error = await kept(`insert into t values ${"('hunter'),".repeat(5000)} - too long`);
  assert.doesNotMatch(JSON.stringify(error), /hunter/);
});
