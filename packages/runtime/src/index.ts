// What every role needs in order to run: settings, logs, retries, shutdown, and errors that name their
// remedy.
//
// - It imports no other Skyweir package.
// - `SETTINGS` defines every setting, and the table in docs/configuration.md is generated from it.
// - An error about a setting never shows a secret value, or a URL's password.
// - `repeat` and `persist` retry without limit, until their signal is aborted.

export * from './address.ts'
export { growingTo } from './cache-size.ts'
export * from './environment.ts'
export * from './first-fault.ts'
export * from './grouped.ts'
export * from './host-limits.ts'
export * from './log.ts'
export * from './operator-error.ts'
export { promptly } from './promptly.ts'
export * from './read-settings.ts'
export { certificateRemedy, errorCode, remedyFor, withRemedy } from './remedies.ts'
export * from './retry.ts'
export {
  accountName,
  COLLECTION_PATTERN,
  collectionPattern,
  labelerAddress,
  type Retention,
} from './setting-forms.ts'
export * from './settings.ts'
export * from './shutdown.ts'
export * from './spare-time.ts'
export * from './text.ts'
