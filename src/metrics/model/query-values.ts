// Databases and ORMs put a query's values into the text of its error, and reqstats keeps none.

/** Each pattern matches a value, after the words that announce it. A value with no certain end takes the rest. */
const ANNOUNCED = [
  // Drizzle, and the mariadb client, list all parameters.
  /(\nparams: | - parameters:).*/s,
  /(Failed to run the query )'.*/s,
  // MySQL and MariaDB quote the value.
  /(Duplicate entry )'.*?(?= for key '[^']*'(?:\n|$)|$)/s,
  /([Ii]ncorrect \w+ value: )'.*?(?= for column \S+ at row \d+(?:\n|$)|$)/s,
  // PostgreSQL does so too. A syntax error quotes one token, which may be a literal.
  /((?:invalid input (?:syntax|value) for [\w ."]{1,100}?|malformed \w+ literal|out of range|in ts(?:query|vector)|invalid value for parameter "[\w.]+"): )".*/s,
  /(\binvalid value )".*(?= for ")/s,
  /(\btime zone )".*(?= not recognized)/s,
  /(at or near )"(?:[EeBbXx]?'|[Uu]&'|\$\w*\$|\d).*/s,
  /(\bvalue )"[^"]*"(?= is out of range)/,
  // MongoDB, Mongoose and Redis.
  /(dup key: )\{.*/s,
  /(failed for value ).*?(?= \(type \w+\) at path "|$)/s,
  /(with args beginning with: ).*/s,
  // Node's fetch, for a URL that cannot be taken apart.
  /(Failed to parse URL from (?:(?=.*@)|[^?#]*(?=[?#]))).*/s,
  // Prisma prints the arguments of a call that it refuses.
  /(invocation:\n\n)\{\n.*?(?:\n\}(?=\n)|$)/s,
];
/** knex, Drizzle and the mariadb client repeat the statement, which may have its values written in. */
const STATEMENT =
  /^\s*(?:select\s.*?\bfrom|insert into|update\s+\S+\s+set|delete from|with\s.*?\bas \(|replace into|merge into).*(?= - )|(?:Failed query|\nsql): .*/is;
const LITERAL = /'(?:[^'\\]|\\.|'')*(?:'|$)|(?<![\w$])\d[\w.]*/gs;
/** MySQL quotes the rest of a statement, and cuts that at about this length. */
const REST_LENGTH = 77;
const REST_OF_STATEMENT = /(syntax to use near ')(.*?)(' at line \d+(?=\n|$)|$)/s;
/** A URL may have a password before its host, and a key after its path. */
const URL_SECRETS = /(\b[a-z][a-z\d+]{0,20}:\/\/)([^\s/?#]*@)?([^\s?#]*)([?#]\S*)?/gi;

/** Returns an error's message with `?` in place of each value of a query or URL that it is known to hold. */
export function withoutQueryValues(message: string): string {
  return ANNOUNCED.reduce((text, pattern) => text.replace(pattern, '$1?'), message)
    .replace(STATEMENT, (statement) => statement.replace(LITERAL, '?'))
    .replace(REST_OF_STATEMENT, (_, before, rest, after) => before + codeOf(rest) + after)
    .replace(
      URL_SECRETS,
      (_, scheme, user, place, query) => `${scheme}${user ? '?@' : ''}${place}${query ? '?' : ''}`,
    );
}

/** After a quote that the app did not escape, the rest begins inside a value. Its next quote then closes, or is cut off. */
function codeOf(rest: string): string {
  const [code = '', quote] = rest.split(/(['"])/, 2);
  const isCode = quote ? /^$|[\s=(,<>]$/.test(code) : rest.length < REST_LENGTH;
  return isCode ? code.replace(LITERAL, '?') + (quote ? '?' : '') : '?';
}
