export * from './address.ts'
export * from './environment.ts'
export * from './first-fault.ts'
export * from './grouped.ts'
export * from './host-limits.ts'
export * from './log.ts'
export * from './operator-error.ts'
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
