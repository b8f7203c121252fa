// The whole database in one file, and back. It uses COPY, so it needs none of Postgres's programs.
//
// - A backup is one consistent snapshot of Skyweir's tables, and can be made while the roles run.
// - It names the migrations that it was made under, and so opens in every later version.
// - A restore is all or nothing. A file that is cut short or damaged changes nothing.
export { backUp, type Summary } from './back-up.ts'
export { BadBackup, isBackup } from './format.ts'
export { restore } from './restore.ts'
