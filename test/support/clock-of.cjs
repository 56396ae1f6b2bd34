const { version } = require('../../package.json');

const KEY = Symbol.for(`reqstats@${version}.clock`);

/** Passes on reqstats' clock, now or as soon as the package has made it. */
exports.withClock = (change) => {
  if (globalThis[KEY]) return void change(globalThis[KEY]);
  Object.defineProperty(globalThis, KEY, {
    configurable: true,
    set(value) {
      Object.defineProperty(globalThis, KEY, { value, writable: true });
      change(value);
    },
  });
};
