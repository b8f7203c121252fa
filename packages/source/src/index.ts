// Where events come from: each kind of source with its reader and its decoder, and each source's cursor.
//
// - `SOURCE_KINDS` is the one list of the kinds. Importing it loads no reader: see `@skyweir/source/reading`.
// - A cursor moves only together with the append of its frames. The checkpoint in Postgres only rises in an epoch.
// - A message that a reader cannot parse still goes into the stream, where a worker makes a dead letter of it.
// - When a source of repos' events is known to have lost some, a sweep is started.
export { chooseSource, controlSource, moveSource, readSources, SOURCE_ACTIONS } from './control.ts'
export { type DecodedEntry, noteBadRecord } from './decoding/decoded-entry.ts'
export { arrivalOf, type Entry } from './decoding/entry.ts'
export { fromStream } from './decoding/from-stream.ts'
export type { Format } from './kind.ts'
export { formatNamed, kindNamed, SOURCE_KINDS } from './kinds/list.ts'
export { OTHER_READERS_SOURCE, otherReaders } from './kinds/other-readers/kind.ts'
export { relayName } from './kinds/relay/kind.ts'
export { readDelayMs } from './loss.ts'
export { pruneResyncs, readResyncs } from './resyncs.ts'
export { rewindIfNeeded } from './rewind.ts'
export { hasSource, sourceSettings, sourcesOf } from './settings.ts'
export {
  listSources,
  markUnverified,
  openSource,
  removeSource,
  replaceAnomaly,
  saveCheckpoint,
} from './source-table.ts'
