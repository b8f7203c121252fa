// A backup is one snapshot of Skyweir's tables, made with COPY, so it needs none of Postgres's programs.
// It names its migrations, and so opens in every later version.
export { backUp, type Summary } from './back-up.ts'
export { BadBackup, isBackup } from './format.ts'
export { restore } from './restore.ts'
