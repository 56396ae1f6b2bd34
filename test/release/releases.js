/** Each released commit, by the name that it is installed under. A new release needs only its line. */
export const RELEASES = {
  'reqstats-first': 'ab8ad0c',
  'reqstats-second': '1df358c',
  'reqstats-third': 'b4bcf5b',
  'reqstats-fourth': 'b3cbdcb',
};
