// Databases and ORMs put a query's values into the text of its error, and reqstats keeps none.

/** Each pattern matches a value, after the words that announce it. A value with no certain end takes the rest. */
const ANNOUNCED = [
  // Drizzle, and the mariadb client, list all parameters.
  /(\nparams: | - parameters:).*/s,
  /(Failed to run the query )'.*/s,
  // MySQL and MariaDB quote the value.
  /(Duplicate entry )'.*?(?= for key '[^']*'(?:\n|$)|$)/s,
  /([Ii]ncorrect \w+ value: )'.*?(?= for column \S+ at row \d+(?:\n|$)|$)/s,
  /(syntax to use near )'.*/s,
  // PostgreSQL does so too.
  /((?:invalid input (?:syntax|value) for [\w ."]{1,100}?|malformed \w+ literal|out of range): )".*/s,
  /(\bvalue )"[^"]*"(?= is out of range)/,
  // These are MongoDB's, Mongoose's and Redis' words.
  /(dup key: )\{.*/s,
  /(failed for value ).*?(?= \(type \w+\) at path "|$)/s,
  /(with args beginning with: ).*/s,
  // Prisma prints the arguments of a call that it refuses.
  /(invocation:\n\n)\{\n.*?(?:\n\}(?=\n)|$)/s,
];
/** knex, Drizzle and the mariadb client repeat the statement, which may have its values written in. */
const STATEMENT =
  /^\s*(?:select\s.*?\bfrom|insert into|update\s+\S+\s+set|delete from|with\s.*?\bas \(|replace into|merge into).*(?= - )|(?:Failed query|\nsql): .*/is;
const LITERAL = /'(?:[^'\\]|\\.|'')*(?:'|$)|(?<![\w$])\d[\w.]*/gs;

/** Returns an error's message with `?` in place of each value of a query that it is known to hold. */
export function withoutQueryValues(message: string): string {
  return ANNOUNCED.reduce((text, pattern) => text.replace(pattern, '$1?'), message).replace(
    STATEMENT,
    (statement) => statement.replace(LITERAL, '?'),
  );
}
